// Implements coppice/client.h, by naming the gRPC method behind each call.
#include "coppice/client.h"

#include <google/protobuf/wrappers.pb.h>

#include <algorithm>
#include <chrono>
#include <utility>

#include "client/cpp/channel.h"

namespace coppice::client {
namespace {

template <typename Response>
absl::StatusOr<Response> Unary(internal::Channel& channel, const char* method,
                               const google::protobuf::MessageLite& request,
                               const CallOptions& options) {
  Response response;
  absl::Status status = channel.Unary(method, request, response, options);
  if (!status.ok()) return status;
  return response;
}

}  // namespace

absl::StatusOr<Client> Client::Create(const ClientOptions& options) {
  auto channel = internal::Channel::Create(options);
  if (!channel.ok()) return channel.status();
  return Client(*std::move(channel));
}

Client::Client(std::shared_ptr<internal::Channel> channel) : channel_(std::move(channel)) {}

PipelineWriter Client::Pipeline(PipelineOptions pipeline, const CallOptions& options) const {
  return {channel_->Open("/coppice.v1.Kv/Pipeline", options), std::move(pipeline)};
}

absl::StatusOr<v1::GetResponse> Client::Get(const v1::GetRequest& request,
                                            const CallOptions& options) const {
  return Unary<v1::GetResponse>(*channel_, "/coppice.v1.Kv/Get", request, options);
}

Stream<v1::MultiGetResponse> Client::MultiGet(const v1::MultiGetRequest& request,
                                              const CallOptions& options) const {
  return Stream<v1::MultiGetResponse>(
      {channel_->Open("/coppice.v1.Kv/MultiGet", options), request});
}

absl::StatusOr<v1::PutResponse> Client::Put(const v1::PutRequest& request,
                                            const CallOptions& options) const {
  return Unary<v1::PutResponse>(*channel_, "/coppice.v1.Kv/Put", request, options);
}

absl::StatusOr<v1::DeleteResponse> Client::Delete(const v1::DeleteRequest& request,
                                                  const CallOptions& options) const {
  return Unary<v1::DeleteResponse>(*channel_, "/coppice.v1.Kv/Delete", request, options);
}

absl::StatusOr<v1::DeleteRangeResponse> Client::DeleteRange(const v1::DeleteRangeRequest& request,
                                                            const CallOptions& options) const {
  return Unary<v1::DeleteRangeResponse>(*channel_, "/coppice.v1.Kv/DeleteRange", request, options);
}

absl::StatusOr<v1::IncrementResponse> Client::Increment(const v1::IncrementRequest& request,
                                                        const CallOptions& options) const {
  return Unary<v1::IncrementResponse>(*channel_, "/coppice.v1.Kv/Increment", request, options);
}

absl::StatusOr<v1::ExpireResponse> Client::Expire(const v1::ExpireRequest& request,
                                                  const CallOptions& options) const {
  return Unary<v1::ExpireResponse>(*channel_, "/coppice.v1.Kv/Expire", request, options);
}

absl::StatusOr<v1::TxnResponse> Client::Txn(const v1::TxnRequest& request,
                                            const CallOptions& options) const {
  return Unary<v1::TxnResponse>(*channel_, "/coppice.v1.Kv/Txn", request, options);
}

Stream<v1::ScanResponse> Client::Scan(const v1::ScanRequest& request,
                                      const CallOptions& options) const {
  return Stream<v1::ScanResponse>({channel_->Open("/coppice.v1.Kv/Scan", options), request});
}

absl::StatusOr<v1::CountResponse> Client::Count(const v1::CountRequest& request,
                                                const CallOptions& options) const {
  return Unary<v1::CountResponse>(*channel_, "/coppice.v1.Kv/Count", request, options);
}

absl::StatusOr<v1::CreateKeyspaceResponse> Client::CreateKeyspace(
    const v1::CreateKeyspaceRequest& request, const CallOptions& options) const {
  return Unary<v1::CreateKeyspaceResponse>(*channel_, "/coppice.v1.Keyspaces/Create", request,
                                           options);
}

absl::StatusOr<v1::ForkResponse> Client::Fork(const v1::ForkRequest& request,
                                              const CallOptions& options) const {
  return Unary<v1::ForkResponse>(*channel_, "/coppice.v1.Keyspaces/Fork", request, options);
}

absl::StatusOr<v1::SnapshotResponse> Client::Snapshot(const v1::SnapshotRequest& request,
                                                      const CallOptions& options) const {
  return Unary<v1::SnapshotResponse>(*channel_, "/coppice.v1.Keyspaces/Snapshot", request, options);
}

absl::StatusOr<v1::RollbackResponse> Client::Rollback(const v1::RollbackRequest& request,
                                                      const CallOptions& options) const {
  return Unary<v1::RollbackResponse>(*channel_, "/coppice.v1.Keyspaces/Rollback", request, options);
}

absl::StatusOr<v1::DropKeyspaceResponse> Client::DropKeyspace(
    const v1::DropKeyspaceRequest& request, const CallOptions& options) const {
  return Unary<v1::DropKeyspaceResponse>(*channel_, "/coppice.v1.Keyspaces/Drop", request, options);
}

Stream<v1::ListKeyspacesResponse> Client::ListKeyspaces(const v1::ListKeyspacesRequest& request,
                                                        const CallOptions& options) const {
  return Stream<v1::ListKeyspacesResponse>(
      {channel_->Open("/coppice.v1.Keyspaces/List", options), request});
}

absl::StatusOr<v1::PushResponse> Client::Push(const v1::PushRequest& request,
                                              const CallOptions& options) const {
  return Unary<v1::PushResponse>(*channel_, "/coppice.v1.Queues/Push", request, options);
}

absl::StatusOr<v1::LeaseResponse> Client::Lease(const v1::LeaseRequest& request,
                                                const CallOptions& options) const {
  // The timeout is lengthened by the time for which the server may wait for a job. That time is
  // capped at over a century, so that the sum cannot overflow.
  constexpr std::int64_t kLongestWaitSeconds = std::int64_t{1} << 32;
  constexpr int kNanosecondsPerMillisecond = 1'000'000;
  CallOptions patient = options;
  const std::chrono::milliseconds timeout = options.timeout.value_or(channel_->options().timeout);
  if (timeout != timeout.zero()) {
    const std::chrono::seconds wait(
        std::clamp<std::int64_t>(request.wait().seconds(), 0, kLongestWaitSeconds));
    const std::chrono::milliseconds wait_fraction(request.wait().nanos() /
                                                  kNanosecondsPerMillisecond);
    patient.timeout = timeout + wait + wait_fraction;
  }
  return Unary<v1::LeaseResponse>(*channel_, "/coppice.v1.Queues/Lease", request, patient);
}

absl::StatusOr<v1::AckResponse> Client::Ack(const v1::AckRequest& request,
                                            const CallOptions& options) const {
  return Unary<v1::AckResponse>(*channel_, "/coppice.v1.Queues/Ack", request, options);
}

absl::StatusOr<v1::NackResponse> Client::Nack(const v1::NackRequest& request,
                                              const CallOptions& options) const {
  return Unary<v1::NackResponse>(*channel_, "/coppice.v1.Queues/Nack", request, options);
}

absl::StatusOr<v1::ExtendResponse> Client::Extend(const v1::ExtendRequest& request,
                                                  const CallOptions& options) const {
  return Unary<v1::ExtendResponse>(*channel_, "/coppice.v1.Queues/Extend", request, options);
}

absl::StatusOr<v1::ReleaseResponse> Client::Release(const v1::ReleaseRequest& request,
                                                    const CallOptions& options) const {
  return Unary<v1::ReleaseResponse>(*channel_, "/coppice.v1.Queues/Release", request, options);
}

Duplex<v1::QueuePipelineRequest, v1::QueuePipelineResponse> Client::QueuePipeline(
    const CallOptions& options) const {
  return Duplex<v1::QueuePipelineRequest, v1::QueuePipelineResponse>(
      internal::UntypedDuplex(channel_->Open("/coppice.v1.Queues/Pipeline", options)));
}

Stream<v1::PeekResponse> Client::Peek(const v1::PeekRequest& request,
                                      const CallOptions& options) const {
  return Stream<v1::PeekResponse>({channel_->Open("/coppice.v1.Queues/Peek", options), request});
}

absl::StatusOr<v1::CancelResponse> Client::Cancel(const v1::CancelRequest& request,
                                                  const CallOptions& options) const {
  return Unary<v1::CancelResponse>(*channel_, "/coppice.v1.Queues/Cancel", request, options);
}

absl::StatusOr<v1::RetryResponse> Client::Retry(const v1::RetryRequest& request,
                                                const CallOptions& options) const {
  return Unary<v1::RetryResponse>(*channel_, "/coppice.v1.Queues/Retry", request, options);
}

absl::StatusOr<v1::PurgeResponse> Client::Purge(const v1::PurgeRequest& request,
                                                const CallOptions& options) const {
  return Unary<v1::PurgeResponse>(*channel_, "/coppice.v1.Queues/Purge", request, options);
}

absl::StatusOr<v1::PauseResponse> Client::Pause(const v1::PauseRequest& request,
                                                const CallOptions& options) const {
  return Unary<v1::PauseResponse>(*channel_, "/coppice.v1.Queues/Pause", request, options);
}

absl::StatusOr<v1::ResumeResponse> Client::Resume(const v1::ResumeRequest& request,
                                                  const CallOptions& options) const {
  return Unary<v1::ResumeResponse>(*channel_, "/coppice.v1.Queues/Resume", request, options);
}

absl::StatusOr<v1::MergeResponse> Client::Merge(const v1::MergeRequest& request,
                                                const CallOptions& options) const {
  return Unary<v1::MergeResponse>(*channel_, "/coppice.v1.Queues/Merge", request, options);
}

absl::StatusOr<v1::MoveResponse> Client::Move(const v1::MoveRequest& request,
                                              const CallOptions& options) const {
  return Unary<v1::MoveResponse>(*channel_, "/coppice.v1.Queues/Move", request, options);
}

absl::StatusOr<v1::DropQueueResponse> Client::DropQueue(const v1::DropQueueRequest& request,
                                                        const CallOptions& options) const {
  return Unary<v1::DropQueueResponse>(*channel_, "/coppice.v1.Queues/Drop", request, options);
}

absl::StatusOr<v1::QueueStatsResponse> Client::QueueStats(const v1::QueueStatsRequest& request,
                                                          const CallOptions& options) const {
  return Unary<v1::QueueStatsResponse>(*channel_, "/coppice.v1.Queues/Stats", request, options);
}

Stream<v1::ListQueuesResponse> Client::ListQueues(const v1::ListQueuesRequest& request,
                                                  const CallOptions& options) const {
  return Stream<v1::ListQueuesResponse>(
      {channel_->Open("/coppice.v1.Queues/List", options), request});
}

Stream<v1::QueryResponse> Client::Query(const v1::QueryRequest& request,
                                        const CallOptions& options) const {
  return Stream<v1::QueryResponse>({channel_->Open("/coppice.v1.Query/Run", options), request});
}

Stream<v1::ComponentsResponse> Client::Components(const v1::ComponentsRequest& request,
                                                  const CallOptions& options) const {
  return Stream<v1::ComponentsResponse>(
      {channel_->Open("/coppice.v1.Query/Components", options), request});
}

absl::StatusOr<v1::CreateIndexResponse> Client::CreateIndex(const v1::CreateIndexRequest& request,
                                                            const CallOptions& options) const {
  return Unary<v1::CreateIndexResponse>(*channel_, "/coppice.v1.Query/CreateIndex", request,
                                        options);
}

absl::StatusOr<v1::DropIndexResponse> Client::DropIndex(const v1::DropIndexRequest& request,
                                                        const CallOptions& options) const {
  return Unary<v1::DropIndexResponse>(*channel_, "/coppice.v1.Query/DropIndex", request, options);
}

absl::StatusOr<v1::ListIndexesResponse> Client::ListIndexes(const v1::ListIndexesRequest& request,
                                                            const CallOptions& options) const {
  return Unary<v1::ListIndexesResponse>(*channel_, "/coppice.v1.Query/ListIndexes", request,
                                        options);
}

Stream<v1::WatchResponse> Client::Watch(const v1::WatchRequest& request,
                                        const CallOptions& options) const {
  return Stream<v1::WatchResponse>({channel_->Open("/coppice.v1.Watch/Watch", options), request});
}

Stream<v1::DiffResponse> Client::Diff(const v1::DiffRequest& request,
                                      const CallOptions& options) const {
  return Stream<v1::DiffResponse>({channel_->Open("/coppice.v1.Keyspaces/Diff", options), request});
}

absl::StatusOr<v1::PingResponse> Client::Ping(const v1::PingRequest& request,
                                              const CallOptions& options) const {
  return Unary<v1::PingResponse>(*channel_, "/coppice.v1.Admin/Ping", request, options);
}

// The standard health check needs no messages of its own: its request may be empty, as a ping's is,
// and its response is one number, as an Int32Value is.
absl::StatusOr<bool> Client::IsServing(const CallOptions& options) const {
  constexpr int kServing = 1;
  const auto status = Unary<google::protobuf::Int32Value>(*channel_, "/grpc.health.v1.Health/Check",
                                                          v1::PingRequest(), options);
  if (!status.ok()) return status.status();
  return status->value() == kServing;
}

absl::StatusOr<v1::InfoResponse> Client::Info(const v1::InfoRequest& request,
                                              const CallOptions& options) const {
  return Unary<v1::InfoResponse>(*channel_, "/coppice.v1.Admin/Info", request, options);
}

absl::StatusOr<v1::StatsResponse> Client::Stats(const v1::StatsRequest& request,
                                                const CallOptions& options) const {
  return Unary<v1::StatsResponse>(*channel_, "/coppice.v1.Admin/Stats", request, options);
}

absl::StatusOr<v1::CheckpointResponse> Client::Checkpoint(const v1::CheckpointRequest& request,
                                                          const CallOptions& options) const {
  return Unary<v1::CheckpointResponse>(*channel_, "/coppice.v1.Admin/Checkpoint", request, options);
}

Stream<v1::BackupResponse> Client::Backup(const v1::BackupRequest& request,
                                          const CallOptions& options) const {
  return Stream<v1::BackupResponse>({channel_->Open("/coppice.v1.Admin/Backup", options), request});
}

}  // namespace coppice::client
