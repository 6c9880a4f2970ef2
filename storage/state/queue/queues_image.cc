#include "storage/state/queue/queues_image.h"

#include <optional>

#include "storage/state/queue/queues.h"

namespace coppice {

bool QueuesCapture::Advance() {
  const std::optional<std::string_view> next = queues_.NameAfter(last_name_);
  if (!next) {
    done_ = true;
    return false;
  }

  last_name_ = *next;
  const Queue& queue = *queues_.Find(last_name_);
  if (!queues_to_skip_.contains(&queue)) AddName(last_name_, queue);
  return true;
}

void QueuesCapture::BeforeQueueEffect(const Queue& queue) {
  if (done_) return;
  const bool is_first_change = queues_to_skip_.insert(&queue).second;
  if (!is_first_change) return;

  for (const std::string_view name : queue.names) {
    if (name > last_name_) AddName(name, queue);
  }
}

void QueuesCapture::AddName(std::string_view name, const Queue& queue) {
  image_.names.push_back(
      {.text = std::string(name), .backlog = queue.backlog, .paused = queue.paused});
}

}  // namespace coppice
