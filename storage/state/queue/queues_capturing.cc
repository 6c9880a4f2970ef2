// The part of Queues that describes and captures the queues, and tells the captures that are under
// way about changes.

#include <algorithm>
#include <utility>

#include "storage/state/queue/queues.h"

namespace coppice {
namespace {

// Visits the captures that still exist, and forgets the others.
template <class Capture, class Visit>
void ForEachLive(std::vector<std::weak_ptr<Capture>>& captures, Visit visit) {
  std::erase_if(captures, [&](const std::weak_ptr<Capture>& weak) {
    const std::shared_ptr<Capture> capture = weak.lock();
    if (capture) visit(*capture);
    return capture == nullptr;
  });
}

// Adds a capture to the list, and forgets those that no longer exist.
template <class Capture>
void AddCapture(std::vector<std::weak_ptr<Capture>>& captures,
                const std::shared_ptr<Capture>& capture) {
  std::erase_if(captures, [](const std::weak_ptr<Capture>& other) { return other.expired(); });
  captures.push_back(capture);
}

}  // namespace

QueueFigures Queues::Describe(std::string_view name, Time now) {
  QueueFigures figures{.name = std::string(name)};
  const Queue* queue = Find(name);
  if (queue == nullptr) {
    const auto awaited = waiters_without_queue_.find(name);
    if (awaited != waiters_without_queue_.end()) {
      figures.first_name = name;
      figures.names = 1;
      figures.waiting_workers = awaited->second.size();
    }
    return figures;
  }

  figures.first_name = queue->names.front();
  figures.names = queue->names.size();
  figures.paused = queue->paused;
  figures.waiting_workers = queue->waiters.size();
  for (size_t state = 0; state < kJobStateCount; ++state) {
    figures.counts[state] = queue->backlog->count(static_cast<JobState>(state));
  }
  if (const std::optional<JobId> oldest = queue->backlog->Oldest()) {
    figures.oldest_age = std::max(Duration::zero(), now - jobs_.Find(*oldest)->terms.pushed_at);
  }
  return figures;
}

std::shared_ptr<FiguresCapture> Queues::StartFiguresCapture(Time now) {
  auto capture = std::make_shared<FiguresCapture>(*this, now);
  AddCapture(figures_captures_, capture);
  return capture;
}

std::shared_ptr<QueuesCapture> Queues::StartCapture() {
  QueuesImage image{.jobs = jobs_, .last_id = last_id_};
  // This one pass cannot be done in steps, since a union does not remember its parts. It is quick,
  // because it only copies addresses.
  image.aliases.reserve(backlogs_.alias_count());
  backlogs_.ForEach([&](const BacklogAlias& alias, const Backlog& backlog) {
    image.aliases.emplace_back(&alias, &backlog);
  });

  auto capture = std::make_shared<QueuesCapture>(*this, std::move(image));
  AddCapture(image_captures_, capture);
  return capture;
}

QueuesImage Queues::Freeze() {
  const std::shared_ptr<QueuesCapture> capture = StartCapture();
  bool may_have_more = true;
  while (may_have_more) may_have_more = capture->Advance();
  return capture->TakeImage();
}

void Queues::NotifyOfNewQueue(const Queue& queue) {
  ForEachLive(figures_captures_, [&](FiguresCapture& capture) { capture.LeaveOut(queue); });
  ForEachLive(image_captures_, [&](QueuesCapture& capture) { capture.LeaveOut(queue); });
}

void Queues::NotifyBeforeChange(const Queue& queue) {
  if (figures_captures_.empty()) return;
  ForEachLive(figures_captures_, [&](FiguresCapture& capture) { capture.BeforeChange(queue); });
}

void Queues::NotifyBeforeQueueEffect(const Queue& queue) {
  NotifyBeforeChange(queue);
  ForEachLive(image_captures_, [&](QueuesCapture& capture) { capture.BeforeQueueEffect(queue); });
}

}  // namespace coppice
