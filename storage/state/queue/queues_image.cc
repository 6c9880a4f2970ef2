#include "storage/state/queue/queues_image.h"

#include <optional>

#include "storage/state/queue/queues.h"

namespace coppice {

bool QueuesCapture::Advance() {
  const std::optional<std::string_view> next = queues_.NameAfter(reached_);
  if (!next) {
    done_ = true;
    return false;
  }
  reached_ = *next;
  const Queue& queue = *queues_.Find(reached_);
  if (!out_of_turn_.contains(&queue)) AddName(reached_, queue);
  return true;
}

void QueuesCapture::BeforeQueueEffect(const Queue& queue) {
  if (done_ || !out_of_turn_.insert(&queue).second) return;
  for (const std::string_view name : queue.names) {
    if (name > reached_) AddName(name, queue);
  }
}

void QueuesCapture::AddName(std::string_view name, const Queue& queue) {
  image_.names.push_back(
      {.text = std::string(name), .backlog = queue.backlog, .paused = queue.paused});
}

}  // namespace coppice
