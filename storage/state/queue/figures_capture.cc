#include "storage/state/queue/figures_capture.h"

#include <utility>

#include "storage/state/queue/queues.h"

namespace coppice {

FiguresCapture::FiguresCapture(Queues& queues, Time now) : queues_(queues), now_(now) {
  // The walk would not find the names that have waiters but no queue.
  for (const std::string_view name : queues.AwaitedNames()) {
    counted_early_.emplace(name, queues.Describe(name, now));
  }
}

bool FiguresCapture::Advance() {
  const std::optional<std::string_view> next = queues_.NameAfter(last_name_);
  const bool next_was_counted_early =
      !counted_early_.empty() && (!next || counted_early_.begin()->first <= *next);

  if (next_was_counted_early) {
    auto early = counted_early_.extract(counted_early_.begin());
    last_name_ = early.key();
    figures_.push_back(std::move(early.mapped()));
  } else if (next) {
    last_name_ = *next;
    if (!queues_to_skip_.contains(queues_.Find(last_name_))) {
      figures_.push_back(queues_.Describe(last_name_, now_));
    }
  } else {
    done_ = true;
  }
  return !done_;
}

void FiguresCapture::BeforeChange(const Queue& queue) {
  if (done_) return;
  const bool is_first_change = queues_to_skip_.insert(&queue).second;
  if (!is_first_change) return;

  for (const std::string_view name : queue.names) {
    if (name > last_name_) counted_early_.emplace(name, queues_.Describe(name, now_));
  }
}

}  // namespace coppice
