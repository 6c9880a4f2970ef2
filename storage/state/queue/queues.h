// All queues and their jobs.
//
// A name refers to a Queue, and a job belongs to a Backlog, each through a union-find. A merge
// unites both. A move unites only the backlogs, and gives the source a new one. A drop removes the
// backlog at once, and its jobs are collected later. So none of them visits a job.
//
// Nothing here runs by itself when a delayed job becomes ready or a lease ends. Instead each
// backlog has a time at which it must be checked, and the database runs a sweep at the earliest of
// those.
//
// Only the combiner may use it, except that any thread may call sweep_time.
#pragma once

#include <absl/container/btree_set.h>

#include <algorithm>
#include <atomic>
#include <list>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "storage/state/queue/aliases.h"
#include "storage/state/queue/backlog.h"
#include "storage/state/queue/effects.h"
#include "storage/state/queue/figures_capture.h"
#include "storage/state/queue/job_table.h"
#include "storage/state/queue/queues_image.h"
#include "storage/state/queue/waiters.h"
#include "storage/structures/ctrie/ctrie.h"

namespace coppice {

struct Queue : heap::Counted {
  using Name = std::basic_string<char, std::char_traits<char>, heap::Allocator<char>>;

  // A merged queue has the names of all its parts. The least comes first, and the rest are
  // unsorted.
  std::list<Name, heap::Allocator<Name>> names;
  bool paused = false;
  Backlog* backlog = nullptr;  // Queues owns it.
  Waiters::List waiters;
};

class Queues {
 public:
  // Lookups.

  // Returns the queue with this name, or null. The pointer is valid until the next Apply or Undo.
  Queue* Find(std::string_view name);
  // Returns the job with this id, or null if there is none or its queue was dropped.
  const Job* FindJob(JobId id);
  // Returns the job that holds this de-duplication key (see Job::ScopedKey), or null.
  const Job* FindByKey(std::string_view scoped_key);
  // The job's queue must not have been dropped.
  Queue& QueueOf(const Job& job) { return *backlogs_.Find(*job.backlog_alias)->owner; }
  // All jobs, including those of dropped queues that are not collected yet.
  const JobTable& jobs() const { return jobs_; }

  size_t name_count() const { return names_.size(); }
  // Returns the next name of a queue in byte order, if there is one.
  std::optional<std::string_view> NameAfter(std::string_view name) const;

  // When this run of the server began to serve. A lease that ended earlier did so while nobody
  // could extend or ack it.
  Time served_from() const { return served_from_; }
  void ServeFrom(Time time) { served_from_ = time; }

  // The greatest id that any job has had.
  JobId last_id() const { return last_id_; }
  void NoteId(JobId id) { last_id_ = std::max(last_id_, id); }

  // Changes. Create and Replace each apply a JobEffect and return it. The caller sets its revision.

  // Creates an empty queue. No queue may have the name yet.
  JobEffect Create(std::string_view name);
  // Replaces one version of a job with the next. `before` is null for a new job, and `after` is
  // null to remove one. `target` is the queue for a job that is new or that moves, and otherwise
  // null.
  JobEffect Replace(const Job* before, Ref<Job> after, Queue* target, Time now);
  // Takes back a JobEffect. Effects must be undone in reverse order.
  void Undo(const JobEffect& effect, Time now);

  // Merges, moves, drops, pauses or resumes. It cannot be undone.
  void Apply(const QueueEffect& effect);

  // Work that falls due with time.

  // Returns a queue whose time to be checked has come, or null. It may have a delayed job or a
  // lease that is due.
  Queue* FindQueueToCheck(Time now) const;
  // Makes a delayed job ready. That follows from the clock alone, so no effect records it.
  void Promote(const Job& job, Time now);
  // Schedules the queue's next check for when it next has something due.
  void RescheduleCheck(Queue& queue) { ScheduleCheck(*queue.backlog, queue.backlog->NextDue()); }
  // Keeps the checks of queues from asking for a sweep before `until`.
  void PostponeChecks(Time until) { checks_postponed_until_ = until; }
  // Frees up to `limit` jobs of dropped queues. Returns true if more are left.
  bool CollectDropped(size_t limit);
  // When the next sweep is needed, as of the last call of WakeDueWaiters: for a queue's check, for
  // a waiter whose time is up, or at once for dropped jobs.
  Time sweep_time() const { return sweep_time_.load(); }

  // Waiting workers.

  Waiters& waiters() { return waiters_; }
  // Starts a wait. Waiting on a name creates no queue, so a mistyped name leaves nothing behind.
  void AddWaiter(Waiter& waiter);
  // Ends the wait of one waiter, which must be waiting.
  void WakeWaiter(Waiter& waiter);
  // Notes that the queue may have ready jobs for its waiters, which the next WakeDueWaiters will
  // look into.
  void MarkForWaking(Queue& queue);
  bool has_queues_to_wake() const { return !queues_to_wake_.empty(); }
  // Wakes every waiter whose time is up, and in each marked queue as many as there are ready jobs
  // for. It then updates sweep_time.
  void WakeDueWaiters(Time now);

  // These are about the names that workers wait on, but that no queue has.
  std::vector<std::string_view> AwaitedNames() const;
  bool IsAwaited(std::string_view name) const { return waiters_without_queue_.contains(name); }

  // Figures and images.

  // Returns the figures of one name. They are all zero if it has neither a queue nor a waiter.
  QueueFigures Describe(std::string_view name, Time now);
  // Starts to capture the figures of all queues. The capture is told of each change for as long as
  // it lives.
  std::shared_ptr<FiguresCapture> StartFiguresCapture(Time now);
  // Starts to capture an image. The capture is told of each queue effect for as long as it lives.
  std::shared_ptr<QueuesCapture> StartCapture();
  // Captures an image in one go.
  QueuesImage Freeze();

 private:
  struct NameAlias : RefCounted<NameAlias> {
    UnionFind::Element element = 0;
  };
  using NameEntry = std::pair<const std::string_view, Ref<NameAlias>>;

  const NameAlias& AliasOf(const Queue& queue) const {
    return *names_.find(queue.names.front())->second;
  }

  // Replaces a version of a job everywhere. One of `before` and `after` may be null.
  void ExchangeJob(const Job* before, const Job* after, Time now);
  // Two of the steps of ExchangeJob.
  void UpdateBacklogs(const Job* before, const Job* after, Time now);
  void UpdateDedupeKeys(const Job* before, const Job* after);

  void GiveNewBacklog(Queue& queue);
  // Moves all jobs of `source` to `target`, which leaves `source` without a backlog.
  void MoveJobs(Queue& source, Queue& target);
  // Gives `kept` the names and the waiters of `gone`, and pauses it if `gone` was paused. It then
  // destroys `gone`, whose jobs must have been moved.
  void MergeQueues(Queue& kept, Queue& gone);
  // Destroys the queue and wakes its waiters. Its jobs are left for CollectDropped.
  void Remove(Queue& queue);
  // Sets when the backlog is next checked for due jobs. kNever cancels the check.
  void ScheduleCheck(Backlog& backlog, Time time);

  // Two of the steps of WakeDueWaiters.
  void WakeMarkedQueues();
  Time ComputeSweepTime() const;

  // These tell the captures that are under way.
  void NotifyOfNewQueue(const Queue& queue);
  void NotifyBeforeChange(const Queue& queue);
  void NotifyBeforeQueueEffect(const Queue& queue);

  // The keys point into Queue::names.
  std::map<std::string_view, Ref<NameAlias>, std::less<>, heap::Allocator<NameEntry>> names_;
  Aliases<Queue, NameAlias> queues_;
  Aliases<Backlog, BacklogAlias> backlogs_;
  std::vector<std::unique_ptr<Backlog>> dropped_;  // The backlogs that CollectDropped has to empty.

  JobTable jobs_;
  Ctrie<Entry> dedupe_keys_;  // The bodies of the jobs that hold a de-duplication key.
  JobId last_id_ = 0;

  absl::btree_set<std::pair<Time, Backlog*>> checks_;  // The scheduled checks, soonest first.
  Time checks_postponed_until_;
  Time served_from_;

  std::vector<std::weak_ptr<FiguresCapture>> figures_captures_;
  std::vector<std::weak_ptr<QueuesCapture>> image_captures_;

  Waiters waiters_;
  // The waiters on each name that no queue has. None of the lists is empty.
  std::map<std::string, Waiters::List, std::less<>> waiters_without_queue_;
  std::vector<Queue*> queues_to_wake_;  // A queue may be here more than once.
  std::atomic<Time> sweep_time_{kNever};
};

}  // namespace coppice
