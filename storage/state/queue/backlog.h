// The order of one queue's jobs in each state. A backlog holds only the jobs' ids, and two backlogs
// meld in constant time. Only the combiner may use it.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <vector>

#include "storage/state/queue/job.h"
#include "storage/state/queue/job_table.h"
#include "storage/structures/memory/heap.h"
#include "storage/structures/merge_array/meldable_set.h"
#include "storage/structures/merge_array/priority_queue.h"

namespace coppice {

// The number of lanes in a backlog's MergeArray. It is the same for all queues, so that any two can
// merge. On average, a relaxed lease passes over fewer jobs than this.
inline constexpr size_t kQueueWidth = 8;

struct Queue;

class Backlog : public heap::Counted {
 public:
  // Takes `before` out and puts `after` in. Either may be null, and they may be the same. It sets
  // the state of `after`: a waiting job is ready if it is due by `now`, and otherwise delayed.
  void Change(const Job* before, const Job* after, Time now);
  // Takes over all the jobs of `other`, which may only be destroyed afterwards.
  void Absorb(Backlog& other);

  size_t count(JobState state) const {
    return state == JobState::kReady ? ready_count_ : by_due_[IndexOf(state)].size();
  }
  size_t size() const { return by_age_.size() + count(JobState::kDead); }

  // Takes up to `limit` jobs out of the order of the ready ones. They are still counted, so each
  // must be passed to Change as `before` before anything else is done with the backlog.
  std::vector<const Job*> PopReady(Order order, size_t limit, const JobTable& jobs);

  // Removes and returns whichever job is cheapest to take out. The backlog must not be empty.
  const Job* RemoveAny(const JobTable& jobs);

  // Returns the job in that state that is due first, if there is one. The state must not be kReady.
  std::optional<JobId> First(JobState state) const;
  // Returns up to `limit` jobs in that state: ready ones by priority, and others by due time.
  std::vector<JobId> FirstFew(JobState state, size_t limit, const JobTable& jobs);
  // Returns the oldest job that is not dead, if there is one.
  std::optional<JobId> Oldest() const;
  // Returns when the next delayed job becomes ready or the next lease ends, or else kNever.
  Time NextDue() const;

  // Queues maintains these fields.
  Ref<BacklogAlias> alias;  // What a job that comes into this backlog gets.
  Queue* owner = nullptr;
  // When the backlog must next be checked for due jobs. It is never later than NextDue, but can be
  // earlier, since it is left as it is when a job goes.
  Time check_at = kNever;

 private:
  // The index in `by_due_` for a state other than kReady.
  static size_t IndexOf(JobState state) {
    return static_cast<size_t>(state) - static_cast<size_t>(JobState::kDelayed);
  }

  // These two change the order of the job's state, and leave `by_age_` alone.
  void InsertInStateOrder(const Job& job, Time now);
  void EraseFromStateOrder(const Job& job);

  void InsertByDue(const Job& job);
  void EraseByDue(const Job& job);
  void UpdateByAge(const Job* before, const Job* after);

  MergeablePriorityQueue<JobSortKey, kQueueWidth> ready_;
  size_t ready_count_ = 0;
  std::array<MeldableSet<JobSortKey>, kStatesSortedByDue> by_due_;
  MeldableSet<JobId> by_age_;  // All jobs but the dead.
};

}  // namespace coppice
