#include "storage/state/queue/backlog.h"

#include <algorithm>

namespace coppice {
namespace {

JobState StateAt(const JobProgress& progress, Time now) {
  if (progress.stage == JobProgress::Stage::kLeased) return JobState::kLeased;
  if (progress.stage == JobProgress::Stage::kDead) return JobState::kDead;
  return progress.due <= now ? JobState::kReady : JobState::kDelayed;
}

JobSortKey SortKeyOf(const Job& job) {
  if (job.state == JobState::kReady) return {.rank = job.terms.priority, .id = job.id()};
  return {.rank = job.progress.due.time_since_epoch().count(), .id = job.id()};
}

bool IsSortedByAge(const Job* job) {
  return job != nullptr && job->progress.stage != JobProgress::Stage::kDead;
}

}  // namespace

void Backlog::Change(const Job* before, const Job* after, Time now) {
  if (before != nullptr) EraseFromStateOrder(*before);
  if (after != nullptr) InsertInStateOrder(*after, now);
  UpdateByAge(before, after);
}

void Backlog::InsertInStateOrder(const Job& job, Time now) {
  job.state = StateAt(job.progress, now);
  if (job.state == JobState::kReady) {
    job.lane = ready_.Push(SortKeyOf(job));
    ++ready_count_;
  } else {
    InsertByDue(job);
  }
}

void Backlog::EraseFromStateOrder(const Job& job) {
  if (job.state == JobState::kReady) {
    // A job without a lane was already taken out by PopReady.
    if (job.lane) ready_.Erase(SortKeyOf(job), *job.lane);
    --ready_count_;
  } else {
    EraseByDue(job);
  }
}

void Backlog::InsertByDue(const Job& job) {
  const size_t index = IndexOf(job.state);
  by_due_[index].Insert(job.backlog_alias->by_due[index], SortKeyOf(job));
}

void Backlog::EraseByDue(const Job& job) {
  const size_t index = IndexOf(job.state);
  by_due_[index].Erase(job.backlog_alias->by_due[index], SortKeyOf(job));
}

void Backlog::UpdateByAge(const Job* before, const Job* after) {
  const bool was_in = IsSortedByAge(before);
  const bool belongs_in = IsSortedByAge(after);
  const bool stays_in_its_part =
      was_in && belongs_in && before->backlog_alias.get() == after->backlog_alias.get();
  if (stays_in_its_part) return;

  if (was_in) by_age_.Erase(before->backlog_alias->by_age, before->id());
  if (belongs_in) by_age_.Insert(after->backlog_alias->by_age, after->id());
}

void Backlog::Absorb(Backlog& other) {
  ready_.Merge(other.ready_);
  ready_count_ += other.ready_count_;
  for (size_t i = 0; i < by_due_.size(); ++i) by_due_[i].Meld(other.by_due_[i]);
  by_age_.Meld(other.by_age_);
}

std::vector<const Job*> Backlog::PopReady(Order order, size_t limit, const JobTable& jobs) {
  const std::vector<JobSortKey> keys = ready_.PopMany(order, std::min(limit, ready_count_));
  std::vector<const Job*> popped;
  popped.reserve(keys.size());
  for (const JobSortKey& key : keys) {
    const Job* job = jobs.Find(key.id);
    job->lane.reset();
    popped.push_back(job);
  }
  return popped;
}

const Job* Backlog::RemoveAny(const JobTable& jobs) {
  const Job* job = nullptr;
  if (ready_count_ > 0) {
    job = PopReady(Order::kRelaxed, /*limit=*/1, jobs).front();
  } else if (!by_age_.empty()) {
    job = jobs.Find(by_age_.Least());
  } else {
    job = jobs.Find(*First(JobState::kDead));
  }
  Change(job, /*after=*/nullptr, /*now=*/Time());
  return job;
}

std::optional<JobId> Backlog::First(JobState state) const {
  if (count(state) == 0) return std::nullopt;
  return by_due_[IndexOf(state)].Least().id;
}

std::vector<JobId> Backlog::FirstFew(JobState state, size_t limit, const JobTable& jobs) {
  std::vector<JobId> ids;
  if (state == JobState::kReady) {
    for (const JobSortKey key : ready_.Least(limit)) ids.push_back(key.id);
    return ids;
  }

  // A MeldableSet shows only its least item, so the jobs are taken out in turn and then put back.
  while (count(state) > 0 && ids.size() < limit) {
    const JobId id = *First(state);
    ids.push_back(id);
    EraseByDue(*jobs.Find(id));
  }
  for (const JobId id : ids) InsertByDue(*jobs.Find(id));
  return ids;
}

std::optional<JobId> Backlog::Oldest() const {
  if (by_age_.empty()) return std::nullopt;
  return by_age_.Least();
}

Time Backlog::NextDue() const {
  Time next = kNever;
  for (const JobState state : {JobState::kDelayed, JobState::kLeased}) {
    if (count(state) == 0) continue;
    const Duration since_epoch(by_due_[IndexOf(state)].Least().rank);
    next = std::min(next, Time(since_epoch));
  }
  return next;
}

}  // namespace coppice
