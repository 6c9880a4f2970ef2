// Between the messages of the Queues service and storage's operations, which point into the
// requests that they came from.
#pragma once

#include <absl/status/statusor.h>

#include <cstddef>

#include "coppice/v1/queues.pb.h"
#include "storage/operations/queues/bulk_jobs.h"
#include "storage/operations/queues/jobs.h"
#include "storage/operations/queues/lease.h"
#include "storage/operations/queues/queues.h"

namespace coppice::server {

// More than the encoding of a job takes, apart from its payload, key and reason.
inline constexpr size_t kJobEncodingBytes = 144;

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

void Fill(const PushJobs::Result& result, v1::PushResponse& message);
void Fill(const LeaseJobs::Result& result, v1::LeaseResponse& message);
void Fill(const LeaseChanges& result, v1::AckResponse& message);
void Fill(const NackJob::Result& result, v1::NackResponse& message);
void Fill(const LeaseChanges& result, v1::ExtendResponse& message);
void Fill(const LeaseChanges& result, v1::ReleaseResponse& message);
void Fill(const JobCount& result, v1::CancelResponse& message);
void Fill(const JobCount& result, v1::RetryResponse& message);
void Fill(const JobCount& result, v1::PurgeResponse& message);
void Fill(Revision revision, v1::PauseResponse& message);
void Fill(Revision revision, v1::ResumeResponse& message);
void Fill(const MergeQueues::Result& result, v1::MergeResponse& message);
void Fill(const JobCount& result, v1::MoveResponse& message);
void Fill(const JobCount& result, v1::DropQueueResponse& message);
void Fill(const DescribeQueues::Result& result, v1::QueueStatsResponse& message);

}  // namespace coppice::server
