#include "storage/state/queue/backlog.h"

#include <algorithm>
#include <utility>

namespace coppice {

void Backlog::Change(const Job* before, const Job* after, Time now) {
  if (before != nullptr && before->state == JobState::kReady) {
    if (before->lane) ready_.Erase(TicketOf(*before), *before->lane);
    --ready_count_;
  } else if (before != nullptr) {
    EraseByDue(*before);
  }
  if (after != nullptr) Place(*after, now);

  const auto lives = [](const Job* job) {
    return job != nullptr && job->progress.stage != JobProgress::Stage::kDead;
  };
  if (lives(before) && lives(after) && before->home.get() == after->home.get()) return;
  if (lives(before)) by_age_.Erase(before->home->by_age, before->id());
  if (lives(after)) by_age_.Insert(after->home->by_age, after->id());
}

void Backlog::Place(const Job& job, Time now) {
  switch (job.progress.stage) {
    case JobProgress::Stage::kWaiting:
      job.state = job.progress.due <= now ? JobState::kReady : JobState::kDelayed;
      break;
    case JobProgress::Stage::kLeased:
      job.state = JobState::kLeased;
      break;
    case JobProgress::Stage::kDead:
      job.state = JobState::kDead;
  }
  if (job.state == JobState::kReady) {
    job.lane = ready_.Push(TicketOf(job));
    ++ready_count_;
  } else {
    InsertByDue(job);
  }
}

void Backlog::InsertByDue(const Job& job) {
  const size_t index = IndexOf(job.state);
  by_due_[index].Insert(job.home->by_due[index], TicketOf(job));
}

void Backlog::EraseByDue(const Job& job) {
  const size_t index = IndexOf(job.state);
  by_due_[index].Erase(job.home->by_due[index], TicketOf(job));
}

void Backlog::Absorb(Backlog& other) {
  ready_.Merge(other.ready_);
  ready_count_ += other.ready_count_;
  for (size_t i = 0; i < by_due_.size(); ++i) by_due_[i].Meld(other.by_due_[i]);
  by_age_.Meld(other.by_age_);
}

std::vector<const Job*> Backlog::PopReady(Order order, size_t limit, const JobTable& jobs) {
  const std::vector<Ticket> tickets = ready_.PopMany(order, std::min(limit, ready_count_));
  std::vector<const Job*> popped(tickets.size());
  for (size_t i = 0; i < tickets.size(); ++i) (popped[i] = jobs.Find(tickets[i].id))->lane.reset();
  return popped;
}

const Job* Backlog::RemoveAny(const JobTable& jobs) {
  const Job* job = ready_count_ > 0
                       ? PopReady(Order::kRelaxed, 1, jobs).front()
                       : jobs.Find(by_age_.empty() ? *First(JobState::kDead) : by_age_.Least());
  Change(job, nullptr, {});
  return job;
}

std::optional<JobId> Backlog::First(JobState state) const {
  return count(state) == 0 ? std::nullopt : std::optional(by_due_[IndexOf(state)].Least().id);
}

std::vector<JobId> Backlog::FirstFew(JobState state, size_t limit, const JobTable& jobs) {
  std::vector<JobId> ids;
  if (state == JobState::kReady) {
    for (const Ticket ticket : ready_.Least(limit)) ids.push_back(ticket.id);
    return ids;
  }
  while (count(state) > 0 && ids.size() < limit) {
    ids.push_back(*First(state));
    EraseByDue(*jobs.Find(ids.back()));
  }
  for (const JobId id : ids) InsertByDue(*jobs.Find(id));
  return ids;
}

std::optional<JobId> Backlog::Oldest() const {
  return by_age_.empty() ? std::nullopt : std::optional(by_age_.Least());
}

Time Backlog::NextDue() const {
  Time next = kNever;
  for (const JobState state : {JobState::kDelayed, JobState::kLeased}) {
    if (count(state) > 0)
      next = std::min(next, Time(Duration(by_due_[IndexOf(state)].Least().rank)));
  }
  return next;
}

Ticket Backlog::TicketOf(const Job& job) {
  const bool ready = job.state == JobState::kReady;
  return {ready ? job.terms.priority : job.progress.due.time_since_epoch().count(), job.id()};
}

}  // namespace coppice
