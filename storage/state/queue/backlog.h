// The order of one queue's jobs in each state. It holds their ids, and two backlogs meld in
// constant time. For the combiner.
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

// One for the server, so that any two queues can merge. A relaxed lease's mean rank is below it.
inline constexpr size_t kQueueWidth = 8;

struct Queue;

class Backlog : public heap::Counted {
 public:
  // Either may be null. A waiting job goes among the ready if it is due by `now`.
  void Change(const Job* before, const Job* after, Time now);
  // Nothing more may be done with `other`.
  void Absorb(Backlog& other);

  size_t count(JobState state) const {
    return state == JobState::kReady ? ready_count_ : by_due_[IndexOf(state)].size();
  }
  size_t size() const { return by_age_.size() + count(JobState::kDead); }

  // Each of these must go through Change before anything else is done.
  std::vector<const Job*> PopReady(Order order, size_t limit, const JobTable& jobs);

  // Whichever is cheapest to take out. There must be one.
  const Job* RemoveAny(const JobTable& jobs);

  // Ready jobs go by priority, and the others by when they are due. First is not for the ready.
  std::optional<JobId> First(JobState state) const;
  std::vector<JobId> FirstFew(JobState state, size_t limit, const JobTable& jobs);
  // Of those that are not dead.
  std::optional<JobId> Oldest() const;
  // Of the delayed and the leased.
  Time NextDue() const;

  // For Queues.
  Ref<JobHome> alias;
  Queue* owner = nullptr;
  Time alarm = kNever;  // No later than NextDue.

 private:
  static size_t IndexOf(JobState state) { return static_cast<size_t>(state) - 1; }
  static Ticket TicketOf(const Job& job);
  void Place(const Job& job, Time now);
  void InsertByDue(const Job& job);
  void EraseByDue(const Job& job);

  MergeablePriorityQueue<Ticket, kQueueWidth> ready_;
  size_t ready_count_ = 0;
  std::array<MeldableSet<Ticket>, 3> by_due_;  // The delayed, the leased and the dead.
  MeldableSet<JobId> by_age_;                  // All but the dead.
};

}  // namespace coppice
