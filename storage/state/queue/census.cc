#include "storage/state/queue/census.h"

#include <utility>

#include "storage/state/queue/queues.h"

namespace coppice {

Census::Census(Queues& queues, Time now) : queues_(queues), now_(now) {
  for (const std::string_view name : queues.AwaitedNames()) {
    counted_early_.emplace(name, queues.Describe(name, now));
  }
}

bool Census::Advance() {
  const std::optional<std::string_view> next = queues_.NameAfter(reached_);
  if (!counted_early_.empty() && (!next || counted_early_.begin()->first <= *next)) {
    auto early = counted_early_.extract(counted_early_.begin());
    reached_ = early.key();
    figures_.push_back(std::move(early.mapped()));
  } else if (next) {
    reached_ = *next;
    if (!out_of_turn_.contains(queues_.Find(reached_))) {
      figures_.push_back(queues_.Describe(reached_, now_));
    }
  } else {
    done_ = true;
  }
  return !done_;
}

void Census::BeforeChange(const Queue& queue) {
  if (done_ || !out_of_turn_.insert(&queue).second) return;
  for (const std::string_view name : queue.names) {
    if (name > reached_) counted_early_.emplace(name, queues_.Describe(name, now_));
  }
}

}  // namespace coppice
