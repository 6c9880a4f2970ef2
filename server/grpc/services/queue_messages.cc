#include "server/grpc/services/queue_messages.h"

#include <algorithm>
#include <optional>
#include <string_view>
#include <vector>

#include "server/grpc/services/translate.h"
#include "storage/base/limits.h"
#include "storage/base/status_macros.h"

namespace coppice::server {
namespace {

constexpr size_t kDefaultPeekLimit = 100;

// The jobs of one lease take at most this, which leaves room in a 4 MiB answer for the rest.
constexpr size_t kMaxLeasedBytes = 3968 << 10;
// The encoding of a job takes less than this, apart from its payload, key and reason.
constexpr size_t kJobOverheadBytes = 144;

template <class Request>
std::optional<JobId> IdIn(const Request& request) {
  return request.has_id() ? std::optional(request.id()) : std::nullopt;
}

template <class Request>
std::vector<std::string_view> LeasesIn(const Request& request) {
  return {request.leases().begin(), request.leases().end()};
}

// The API's states are storage's, in the same order, after the unspecified one.
static_assert(v1::JOB_STATE_READY == static_cast<int>(JobState::kReady) + 1 &&
              v1::JOB_STATE_DEAD == static_cast<int>(JobState::kDead) + 1);

v1::JobState ToApiState(JobState state) {
  return static_cast<v1::JobState>(static_cast<int>(state) + 1);
}

absl::StatusOr<JobState> ToState(v1::JobState state, JobState if_unspecified) {
  if (!v1::JobState_IsValid(state)) {
    return absl::InvalidArgumentError("the state is not one that this server knows");
  }
  if (state == v1::JOB_STATE_UNSPECIFIED) return if_unspecified;
  return static_cast<JobState>(state - 1);
}

}  // namespace

absl::StatusOr<PushJobs> ToOperation(const v1::PushRequest& request) {
  COPPICE_RETURN_IF_ERROR(CheckOperationCount(request.jobs_size()));

  PushJobs push{.queue = request.queue(), .jobs = std::vector<NewJob>(request.jobs_size())};
  for (size_t i = 0; i < push.jobs.size(); ++i) {
    COPPICE_ASSIGN_OR_RETURN(push.jobs[i], ToNewJob(request.queue(), request.jobs(i)));
  }
  return push;
}

absl::StatusOr<LeaseJobs> ToOperation(const v1::LeaseRequest& request) {
  LeaseJobs lease{.queue = request.queue(),
                  .count = std::max(request.count(), 1U),
                  .order = request.relaxed() ? Order::kRelaxed : Order::kStrict,
                  .shared = request.shared(),
                  .max_bytes = kMaxLeasedBytes,
                  .job_overhead_bytes = kJobOverheadBytes};
  if (request.has_duration()) {
    COPPICE_ASSIGN_OR_RETURN(lease.duration, ToDuration(request.duration()));
  }
  COPPICE_ASSIGN_OR_RETURN(lease.wait, ToDuration(request.wait()));
  return lease;
}

absl::StatusOr<AckJobs> ToOperation(const v1::AckRequest& request) {
  return AckJobs{.leases = LeasesIn(request)};
}

absl::StatusOr<NackJob> ToOperation(const v1::NackRequest& request) {
  NackJob nack{.lease = request.lease(), .reason = request.reason()};
  if (request.has_delay()) {
    COPPICE_ASSIGN_OR_RETURN(nack.delay, ToDuration(request.delay()));
  }
  return nack;
}

absl::StatusOr<ExtendLeases> ToOperation(const v1::ExtendRequest& request) {
  COPPICE_ASSIGN_OR_RETURN(const Duration duration, ToDuration(request.duration()));
  return ExtendLeases{.leases = LeasesIn(request), .duration = duration};
}

absl::StatusOr<ReleaseJobs> ToOperation(const v1::ReleaseRequest& request) {
  return ReleaseJobs{.leases = LeasesIn(request)};
}

absl::StatusOr<PeekJobs> ToOperation(const v1::PeekRequest& request) {
  COPPICE_ASSIGN_OR_RETURN(const JobState state, ToState(request.state(), JobState::kReady));
  const size_t limit = request.limit() == 0 ? kDefaultPeekLimit : request.limit();
  return PeekJobs{.queue = request.queue(), .state = state, .limit = limit};
}

absl::StatusOr<CancelJob> ToOperation(const v1::CancelRequest& request) {
  return CancelJob{.id = request.id()};
}

absl::StatusOr<RetryJobs> ToOperation(const v1::RetryRequest& request) {
  return RetryJobs{.queue = request.queue(), .id = IdIn(request)};
}

absl::StatusOr<PurgeJobs> ToOperation(const v1::PurgeRequest& request) {
  COPPICE_ASSIGN_OR_RETURN(const JobState state, ToState(request.state(), JobState::kDead));
  COPPICE_ASSIGN_OR_RETURN(const Duration older_than, ToDuration(request.older_than()));
  return PurgeJobs{.queue = request.queue(), .state = state, .older_than = older_than};
}

absl::StatusOr<PauseQueue> ToOperation(const v1::PauseRequest& request) {
  return PauseQueue{.queue = request.queue(), .paused = true};
}

absl::StatusOr<PauseQueue> ToOperation(const v1::ResumeRequest& request) {
  return PauseQueue{.queue = request.queue(), .paused = false};
}

absl::StatusOr<MergeQueues> ToOperation(const v1::MergeRequest& request) {
  return MergeQueues{.queue = request.queue(), .other = request.other()};
}

absl::StatusOr<MoveJobs> ToOperation(const v1::MoveRequest& request) {
  return MoveJobs{.source = request.source(), .target = request.target(), .id = IdIn(request)};
}

absl::StatusOr<DropQueue> ToOperation(const v1::DropQueueRequest& request) {
  return DropQueue{.queue = request.queue()};
}

void Fill(const Job& job, JobState state, v1::Job& message) {
  message.set_id(job.id());
  message.mutable_payload()->assign(job.payload());
  message.set_priority(job.terms.priority);
  message.set_attempt(job.progress.attempts);
  message.set_max_attempts(job.terms.max_attempts);
  message.set_state(ToApiState(state));
  if (state == JobState::kLeased) message.set_lease(LeaseToken::Of(job).ToString());
  Fill(job.terms.pushed_at, *message.mutable_pushed_at());
  if (state != JobState::kReady) Fill(job.progress.due, *message.mutable_due_at());
  message.set_suspect(job.progress.suspect);
  if (job.failure) message.set_reason(std::string(job.reason()));
  if (!job.body->key().empty()) message.set_dedupe_key(std::string(job.dedupe_key()));
}

void Fill(const DescribeQueues::Item& item, v1::QueueStats& message) {
  message.set_name(item.name);
  message.set_ready(item.count(JobState::kReady));
  message.set_delayed(item.count(JobState::kDelayed));
  message.set_leased(item.count(JobState::kLeased));
  message.set_dead(item.count(JobState::kDead));
  message.set_paused(item.paused);
  if (item.oldest_age) Fill(*item.oldest_age, *message.mutable_oldest_age());
  message.set_waiting_workers(item.waiting_workers);
  message.set_names(item.names);
  message.set_first_name(item.first_name);
}

void FillDetails(const PushJobs::Result& result, v1::PushResponse& message) {
  message.mutable_results()->Reserve(result.jobs.size());
  for (const Pushed& pushed : result.jobs) {
    v1::PushResult& push_result = *message.add_results();
    push_result.set_id(pushed.id);
    push_result.set_duplicate(pushed.duplicate);
  }
}

void FillDetails(const LeaseJobs::Result& result, v1::LeaseResponse& message) {
  message.mutable_jobs()->Reserve(result.jobs.size());
  for (const JobRef& job : result.jobs) Fill(*job, JobState::kLeased, *message.add_jobs());
}

void FillDetails(const LeaseChanges& result, v1::AckResponse& message) {
  message.mutable_lost()->Add(result.lost.begin(), result.lost.end());
}

void FillDetails(const NackJob::Result& result, v1::NackResponse& message) {
  message.set_lost(!result.job);
  if (!result.job) return;

  message.set_dead(result.job->progress.stage == JobProgress::Stage::kDead);
  if (!message.dead()) Fill(result.ready_at, *message.mutable_ready_at());
}

void FillDetails(const LeaseChanges& result, v1::ExtendResponse& message) {
  message.mutable_lost()->Add(result.lost.begin(), result.lost.end());
  Fill(result.ends_at, *message.mutable_ends_at());
}

void FillDetails(const LeaseChanges& result, v1::ReleaseResponse& message) {
  message.mutable_lost()->Add(result.lost.begin(), result.lost.end());
}

void FillDetails(const JobCount& result, v1::CancelResponse& message) {
  message.set_found(result.jobs > 0);
}

void FillDetails(const JobCount& result, v1::RetryResponse& message) {
  message.set_retried(result.jobs);
}

void FillDetails(const JobCount& result, v1::PurgeResponse& message) {
  message.set_purged(result.jobs);
}

void FillDetails(const MergeQueues::Result& result, v1::MergeResponse& message) {
  message.set_already_merged(result.already_merged);
}

void FillDetails(const JobCount& result, v1::MoveResponse& message) {
  message.set_moved(result.jobs);
}

void FillDetails(const JobCount& result, v1::DropQueueResponse& message) {
  message.set_dropped(result.jobs);
}

}  // namespace coppice::server
