// All queues and their jobs.
//
// A name means a Queue, and a job belongs to a Backlog, each through a union-find. A merge unites
// both. A move unites only the backlogs, and gives the source a new one. A drop removes the backlog
// at once, and its jobs are collected later. So none of them visits a job.
//
// For the combiner, apart from next_alarm.
#pragma once

#include <absl/container/btree_set.h>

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
#include "storage/state/queue/census.h"
#include "storage/state/queue/effects.h"
#include "storage/state/queue/job_table.h"
#include "storage/state/queue/queues_image.h"
#include "storage/state/queue/waiters.h"
#include "storage/structures/ctrie/ctrie.h"

namespace coppice {

struct Queue : heap::Counted {
  using Name = std::basic_string<char, std::char_traits<char>, heap::Allocator<char>>;

  std::list<Name, heap::Allocator<Name>> names;  // The least comes first.
  bool paused = false;
  Backlog* backlog = nullptr;
  Waiters::Line line;
};

class Queues {
 public:
  // Each is null if there is none. A queue lasts until the next queue effect or Undo.
  Queue* Find(std::string_view name);
  const Job* FindJob(JobId id);
  const Job* FindByKey(std::string_view scoped_key);
  // A queue whose alarm has rung: it may have a delayed job or a lease that is due.
  Queue* FindAlarmed(Time now) const;

  Queue& QueueOf(const Job& job) { return *backlogs_.Find(*job.home)->owner; }
  const JobTable& jobs() const { return jobs_; }
  size_t name_count() const { return names_.size(); }
  // In byte order.
  std::optional<std::string_view> NameAfter(std::string_view name) const;
  // Names that no queue has, but that workers wait on.
  std::vector<std::string_view> AwaitedNames() const;
  bool IsAwaited(std::string_view name) const { return lines_without_queue_.contains(name); }

  QueueFigures Describe(std::string_view name, Time now);
  // It hears of each change for as long as it lives.
  std::shared_ptr<Census> StartCensus(Time now);

  // A lease that ended before this did so while nobody could extend or ack it.
  Time served_from() const { return served_from_; }
  void ServeFrom(Time time) { served_from_ = time; }

  JobId last_id() const { return last_id_; }
  void NoteId(JobId id) { last_id_ = std::max(last_id_, id); }

  // These make and apply a JobEffect, whose revision the caller sets.
  JobEffect Create(std::string_view name);
  // `target` is for a job that is new, or that moves.
  JobEffect Replace(const Job* before, Ref<Job> after, Queue* target, Time now);
  // The last one that is not undone yet.
  void Undo(const JobEffect& effect, Time now);

  void Apply(const QueueEffect& effect);

  // Makes a delayed job ready. That follows from the clock, so it is no effect.
  void Promote(const Job& job, Time now);
  // Sets the queue's alarm to when it next has something due.
  void ResetAlarm(Queue& queue) { SetAlarm(*queue.backlog, queue.backlog->NextDue()); }
  // No alarm is reported before this.
  void Snooze(Time until) { snoozed_until_ = until; }
  // Frees up to `limit` dropped jobs. True if more are left.
  bool CollectDropped(size_t limit);

  // It hears of each queue effect for as long as it lives.
  std::shared_ptr<QueuesCapture> StartCapture();
  // A whole capture, in one go.
  QueuesImage Freeze();

  Waiters& waiters() { return waiters_; }
  // Waiting on a name makes no queue, so a mistyped one leaves nothing behind.
  void AddWaiter(Waiter& waiter);
  void WakeWaiter(Waiter& waiter);
  // Has Wake look at the queue.
  void MarkForWaking(Queue& queue);
  bool has_queues_to_wake() const { return !queues_to_wake_.empty(); }
  // Lets out as many waiting workers as there are ready jobs for, and all whose time is up.
  void Wake(Time now);

  // No job, lease or waiting worker is due before this, as of the last Wake.
  Time next_alarm() const { return next_alarm_.load(); }

 private:
  struct NameAlias : RefCounted<NameAlias> {
    UnionFind::Element element = 0;
  };

  void BeforeChange(const Queue& queue);
  void BeforeQueueEffect(const Queue& queue);
  void Exchange(const Job* before, const Job* after, Time now);
  void Remove(Queue& queue);
  void GiveNewBacklog(Queue& queue);
  void MoveJobs(Queue& source, Queue& target);
  void MergeNames(Queue& kept, Queue& gone);
  void SetAlarm(Backlog& backlog, Time alarm);
  const NameAlias& AliasOf(const Queue& queue) const {
    return *names_.find(queue.names.front())->second;
  }

  using NameEntry = std::pair<const std::string_view, Ref<NameAlias>>;
  std::map<std::string_view, Ref<NameAlias>, std::less<>, heap::Allocator<NameEntry>> names_;
  Aliases<Queue, NameAlias> queues_;
  Aliases<Backlog, JobHome> backlogs_;
  std::vector<std::unique_ptr<Backlog>> dropped_;

  JobTable jobs_;
  Ctrie<Entry> keys_;  // The bodies of the jobs that hold a de-duplication key.
  JobId last_id_ = 0;

  absl::btree_set<std::pair<Time, Backlog*>> alarms_;
  Time snoozed_until_;
  Time served_from_;
  std::vector<std::weak_ptr<Census>> censuses_;
  std::vector<std::weak_ptr<QueuesCapture>> captures_;
  Waiters waiters_;
  std::map<std::string, Waiters::Line, std::less<>> lines_without_queue_;  // None is empty.
  std::vector<Queue*> queues_to_wake_;
  std::atomic<Time> next_alarm_{kNever};
};

}  // namespace coppice
