// The figures of all queues at one revision, taken in steps while the queues go on changing.
//
// It walks the names in order. A queue that is about to change before the walk has reached it is
// counted at once, and its figures wait for their turn. For the combiner.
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

// Of the queue that a name means.
struct QueueFigures {
  size_t count(JobState state) const { return counts[static_cast<size_t>(state)]; }

  std::string name;
  std::string first_name;
  size_t names = 0;
  std::array<size_t, 4> counts{};
  bool paused = false;
  std::optional<Duration> oldest_age;
  size_t waiting_workers = 0;
};

class Census {
 public:
  // See Queues::StartCensus.
  Census(Queues& queues, Time now);

  // Counts one more name. False if none was left.
  bool Advance();
  // By name, once Advance has returned false. Any one thread may take them.
  std::deque<QueueFigures>& figures() { return figures_; }

  // For Queues.
  void BeforeChange(const Queue& queue);
  void LeaveOut(const Queue& made) { out_of_turn_.insert(&made); }

 private:
  Queues& queues_;
  const Time now_;
  std::string reached_;  // The walk has passed every name up to this.
  bool done_ = false;
  absl::flat_hash_set<const Queue*> out_of_turn_;
  absl::btree_map<std::string, QueueFigures> counted_early_;
  std::deque<QueueFigures> figures_;
};

}  // namespace coppice
