#include "coppice/client.h"

#include <utility>

#include "client/channel.h"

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

absl::StatusOr<v1::PingResponse> Client::Ping(const v1::PingRequest& request,
                                              const CallOptions& options) const {
  return Unary<v1::PingResponse>(*channel_, "/coppice.v1.Admin/Ping", request, options);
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
