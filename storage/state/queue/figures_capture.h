// Captures the figures of all queues at one revision, in steps, while the queues go on changing.
//
// It walks the names in order. A queue that is about to change before the walk has reached it is
// counted at once, and its figures are kept aside until the walk gets there.
//
// Only the combiner may use it, unless a method says otherwise.
#pragma once

#include <absl/container/btree_map.h>
#include <absl/container/flat_hash_set.h>

#include <array>
#include <cstddef>
#include <deque>
#include <optional>
#include <string>
#include <string_view>

#include "storage/base/types.h"
#include "storage/state/queue/job.h"

namespace coppice {

struct Queue;
class Queues;

// The figures of the queue that a name refers to. Merged queues have several names.
struct QueueFigures {
  size_t count(JobState state) const { return counts[static_cast<size_t>(state)]; }

  std::string name;        // The name that was asked about.
  std::string first_name;  // The least of the queue's names, in byte order.
  size_t names = 0;        // How many names it has. 0 if there is neither a queue nor a waiter.
  std::array<size_t, kJobStateCount> counts{};  // The number of jobs in each state.
  bool paused = false;
  std::optional<Duration> oldest_age;  // The age of the oldest job that is not dead, if any.
  size_t waiting_workers = 0;
};

class FiguresCapture {
 public:
  // Use Queues::StartFiguresCapture, which also arranges for the notifications below.
  FiguresCapture(Queues& queues, Time now);

  // Handles one more name. Returns false if none was left.
  bool Advance();
  // The result, sorted by name. It is complete once Advance has returned false, and any one thread
  // may then take it.
  std::deque<QueueFigures>& figures() { return figures_; }

  // Queues calls this before anything changes that the queue's figures show.
  void BeforeChange(const Queue& queue);
  // Queues calls this for a queue that is created after the capture began.
  void LeaveOut(const Queue& created) { queues_to_skip_.insert(&created); }

 private:
  Queues& queues_;
  const Time now_;
  std::string last_name_;  // The walk has passed every name up to and including this one.
  bool done_ = false;
  // The queues that were counted early, or that are too new to be counted.
  absl::flat_hash_set<const Queue*> queues_to_skip_;
  // The figures of names that the walk has yet to reach.
  absl::btree_map<std::string, QueueFigures> counted_early_;
  std::deque<QueueFigures> figures_;
};

}  // namespace coppice
