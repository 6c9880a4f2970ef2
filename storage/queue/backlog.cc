#include "storage/queue/backlog.h"

#include <algorithm>
#include <utility>

namespace coppice {

void Backlog::Change(const Job* before, const Job* after, Time now) {
  if (before != nullptr && before->state == JobState::kReady) {
    if (before->lane) ready_.Erase(TicketOf(*before), *before->lane);
    --ready_count_;
  } else if (before != nullptr) {
    others_[IndexOf(before->state)].Erase(TicketOf(*before));
  }
  if (after != nullptr) Place(*after, now);

  const auto lives = [](const Job* job) {
    return job != nullptr && job->progress.stage != JobProgress::Stage::kDead;
  };
  if (lives(before) && !lives(after)) by_age_.Erase(before->id());
  if (!lives(before) && lives(after)) by_age_.Push(after->id());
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
  if (job.state != JobState::kReady) return others_[IndexOf(job.state)].Push(TicketOf(job));
  job.lane = ready_.Push(TicketOf(job));
  ++ready_count_;
}

void Backlog::Absorb(Backlog& other) {
  ready_.Merge(other.ready_);
  ready_count_ += other.ready_count_;
  for (size_t i = 0; i < others_.size(); ++i) others_[i].Meld(other.others_[i]);
  by_age_.Meld(other.by_age_);
}

std::vector<const Job*> Backlog::PopReady(Order order, size_t limit, const JobTable& jobs) {
  const std::vector<Ticket> tickets = ready_.PopMany(order, std::min(limit, ready_count_));
  std::vector<const Job*> popped(tickets.size());
  for (size_t i = 0; i < tickets.size(); ++i) (popped[i] = jobs.Find(tickets[i].id))->lane.reset();
  return popped;
}

std::optional<JobId> Backlog::First(JobState state) const {
  return count(state) == 0 ? std::nullopt : std::optional(others_[IndexOf(state)].Top().id);
}

std::vector<JobId> Backlog::FirstFew(JobState state, size_t limit) {
  std::vector<Ticket> tickets;
  if (state == JobState::kReady) {
    tickets = ready_.Least(limit);
  } else {
    MeldableHeap<Ticket>& heap = others_[IndexOf(state)];
    while (!heap.empty() && tickets.size() < limit) tickets.push_back(heap.Pop());
    for (const Ticket ticket : tickets) heap.Push(ticket);
  }
  std::vector<JobId> ids(tickets.size());
  std::ranges::transform(tickets, ids.begin(), &Ticket::id);
  return ids;
}

std::optional<JobId> Backlog::Oldest() const {
  return by_age_.empty() ? std::nullopt : std::optional(by_age_.Top());
}

Time Backlog::NextDue() const {
  Time next = kNever;
  for (const JobState state : {JobState::kDelayed, JobState::kLeased}) {
    if (count(state) > 0) next = std::min(next, Time(Duration(others_[IndexOf(state)].Top().rank)));
  }
  return next;
}

Backlog::Ticket Backlog::TicketOf(const Job& job) {
  const bool ready = job.state == JobState::kReady;
  return {ready ? job.terms.priority : job.progress.due.time_since_epoch().count(), job.id()};
}

}  // namespace coppice
