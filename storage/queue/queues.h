// All queues and their jobs.
//
// A name means a Queue, and a job belongs to a Backlog, each through a union-find. A merge unites
// both. A move unites only the backlogs, and gives the source a new one. A drop removes the backlog
// at once, and its jobs are collected later. So none of them visits a job.
//
// For the combiner, apart from next_alarm.
#pragma once

#include <absl/container/btree_set.h>
#include <absl/container/flat_hash_map.h>
#include <absl/functional/function_ref.h>

#include <atomic>
#include <list>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "storage/ctrie/ctrie.h"
#include "storage/queue/aliases.h"
#include "storage/queue/backlog.h"
#include "storage/queue/effects.h"
#include "storage/queue/job_table.h"
#include "storage/queue/waiting_room.h"

namespace coppice {

struct Queue : heap::Counted {
  using Name = std::basic_string<char, std::char_traits<char>, heap::Allocator<char>>;

  std::list<Name, heap::Allocator<Name>> names;  // The least comes first.
  bool paused = false;
  Backlog* backlog = nullptr;
  WaitingRoom::Line line;
};

// The queues at one revision. Any thread may read it.
struct QueuesImage {
  struct Member {
    std::vector<std::string> names;
    bool paused = false;
  };

  std::vector<Member> queues;
  JobTable jobs;
  // The index in `queues` for a job's home. A job that has none was dropped.
  absl::flat_hash_map<const Alias*, size_t> homes;
  JobId last_id = 0;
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
  void ForEachName(absl::FunctionRef<void(std::string_view, Queue&)> visit);

  JobId last_id() const { return last_id_; }
  void NoteId(JobId id) { last_id_ = std::max(last_id_, id); }

  // These make and apply a JobEffect, whose revision the caller sets.
  JobEffect Create(std::string_view name);
  // `target` is for a job that is new, or that moves.
  JobEffect Replace(const Job* before, Ref<Job> after, Queue* target, Time now);
  // The last one that is not undone yet.
  void Undo(const JobEffect& effect, Time now);

  void Apply(const QueueEffect& effect);

  // Makes ready up to `limit` delayed jobs that are due. That follows from the clock, so it is no
  // effect. Returns how many.
  size_t Promote(Queue& queue, Time now, size_t limit);
  // Sets the queue's alarm to when it next has something due.
  void ResetAlarm(Queue& queue) { SetAlarm(*queue.backlog, queue.backlog->NextDue()); }
  // No alarm is reported before this.
  void Snooze(Time until) { snoozed_until_ = until; }
  // Frees up to `limit` dropped jobs. True if more are left.
  bool CollectDropped(size_t limit);

  // Takes time for the names, but not for the jobs.
  QueuesImage Freeze();

  WaitingRoom& waiting_room() { return waiting_room_; }
  // Has Wake look at the queue.
  void Stir(Queue& queue);
  bool stirred() const { return !stirred_.empty(); }
  // Lets out as many waiting workers as there are ready jobs for, and all whose time is up.
  void Wake(Time now);

  // No job, lease or waiting worker is due before this, as of the last Wake.
  Time next_alarm() const { return next_alarm_.load(); }

 private:
  void Exchange(const Job* before, const Job* after, Time now);
  void Remove(Queue& queue);
  void GiveNewBacklog(Queue& queue);
  void MoveJobs(Queue& source, Queue& target);
  void MergeNames(Queue& kept, Queue& gone);
  void SetAlarm(Backlog& backlog, Time alarm);
  const Alias& AliasOf(const Queue& queue) const {
    return *names_.find(queue.names.front())->second;
  }

  using NameEntry = std::pair<const std::string_view, AliasRef>;
  std::map<std::string_view, AliasRef, std::less<>, heap::Allocator<NameEntry>> names_;
  Aliases<Queue> queues_;
  Aliases<Backlog> backlogs_;
  std::vector<std::unique_ptr<Backlog>> dropped_;

  JobTable jobs_;
  Ctrie<Entry> keys_;  // The bodies of the jobs that hold a de-duplication key.
  JobId last_id_ = 0;

  absl::btree_set<std::pair<Time, Backlog*>> alarms_;
  Time snoozed_until_;
  WaitingRoom waiting_room_;
  std::vector<Queue*> stirred_;
  std::atomic<Time> next_alarm_{kNever};
};

}  // namespace coppice
