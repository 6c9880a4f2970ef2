// Translates between the messages of the Queues service and storage's operations. An operation
// points into the request that it came from.
#pragma once

#include <absl/status/statusor.h>

#include <concepts>

#include "coppice/v1/queues.pb.h"
#include "storage/operations/queues/bulk_jobs.h"
#include "storage/operations/queues/jobs.h"
#include "storage/operations/queues/lease.h"
#include "storage/operations/queues/queues.h"

namespace coppice::server {

absl::StatusOr<PushJobs> ToOperation(const v1::PushRequest& request);
absl::StatusOr<LeaseJobs> ToOperation(const v1::LeaseRequest& request);
absl::StatusOr<AckJobs> ToOperation(const v1::AckRequest& request);
absl::StatusOr<NackJob> ToOperation(const v1::NackRequest& request);
absl::StatusOr<ExtendLeases> ToOperation(const v1::ExtendRequest& request);
absl::StatusOr<ReleaseJobs> ToOperation(const v1::ReleaseRequest& request);
absl::StatusOr<PeekJobs> ToOperation(const v1::PeekRequest& request);
absl::StatusOr<CancelJob> ToOperation(const v1::CancelRequest& request);
absl::StatusOr<RetryJobs> ToOperation(const v1::RetryRequest& request);
absl::StatusOr<PurgeJobs> ToOperation(const v1::PurgeRequest& request);
absl::StatusOr<PauseQueue> ToOperation(const v1::PauseRequest& request);
absl::StatusOr<PauseQueue> ToOperation(const v1::ResumeRequest& request);
absl::StatusOr<MergeQueues> ToOperation(const v1::MergeRequest& request);
absl::StatusOr<MoveJobs> ToOperation(const v1::MoveRequest& request);
absl::StatusOr<DropQueue> ToOperation(const v1::DropQueueRequest& request);

void Fill(const Job& job, JobState state, v1::Job& message);
void Fill(const DescribeQueues::Item& item, v1::QueueStats& message);

// Each of these fills in all of a response but its revision, for FillQueueResponse.
void FillDetails(const PushJobs::Result& result, v1::PushResponse& message);
void FillDetails(const LeaseJobs::Result& result, v1::LeaseResponse& message);
void FillDetails(const LeaseChanges& result, v1::AckResponse& message);
void FillDetails(const NackJob::Result& result, v1::NackResponse& message);
void FillDetails(const LeaseChanges& result, v1::ExtendResponse& message);
void FillDetails(const LeaseChanges& result, v1::ReleaseResponse& message);
void FillDetails(const JobCount& result, v1::CancelResponse& message);
void FillDetails(const JobCount& result, v1::RetryResponse& message);
void FillDetails(const JobCount& result, v1::PurgeResponse& message);
void FillDetails(const MergeQueues::Result& result, v1::MergeResponse& message);
void FillDetails(const JobCount& result, v1::MoveResponse& message);
void FillDetails(const JobCount& result, v1::DropQueueResponse& message);

// Fills in the response to a request from the result of its operation. Every response has a
// revision, and for some operations that is the whole result.
template <class Result, class Response>
void FillQueueResponse(const Result& result, Response& response) {
  if constexpr (std::same_as<Result, Revision>) {
    response.set_revision(result);
  } else {
    response.set_revision(result.revision);
    FillDetails(result, response);
  }
}

}  // namespace coppice::server
