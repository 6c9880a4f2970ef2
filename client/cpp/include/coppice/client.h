#pragma once

#include <memory>

#include "absl/status/statusor.h"
#include "coppice/options.h"
#include "coppice/pipeline_writer.h"
#include "coppice/stream.h"
#include "coppice/v1/admin.pb.h"
#include "coppice/v1/keyspaces.pb.h"
#include "coppice/v1/kv.pb.h"
#include "coppice/v1/query.pb.h"
#include "coppice/v1/queues.pb.h"
#include "coppice/v1/watch.pb.h"

namespace coppice::client {

namespace internal {
class Channel;
}

// A connection to a Coppice server, with one blocking method for each call of its API. The .proto
// files say what each call does and whether it is safe to retry; the client never retries one that
// the server may have seen. keyspace.h and queue.h have short forms of the everyday calls.
//
// A status has the call's gRPC code. A missing key or a failed condition is not an error.
//
// Any number of threads may use a client at once. Copies share its connection.
class Client {
 public:
  // Fails only for malformed options. The first call connects, and a call after a lost connection
  // connects again; one that cannot fails with UNAVAILABLE.
  static absl::StatusOr<Client> Create(const ClientOptions& options = {});

  // Keys: kv.proto.
  absl::StatusOr<v1::GetResponse> Get(const v1::GetRequest& request,
                                      const CallOptions& options = {}) const;
  Stream<v1::MultiGetResponse> MultiGet(const v1::MultiGetRequest& request,
                                        const CallOptions& options = {}) const;
  absl::StatusOr<v1::PutResponse> Put(const v1::PutRequest& request,
                                      const CallOptions& options = {}) const;
  absl::StatusOr<v1::DeleteResponse> Delete(const v1::DeleteRequest& request,
                                            const CallOptions& options = {}) const;
  absl::StatusOr<v1::DeleteRangeResponse> DeleteRange(const v1::DeleteRangeRequest& request,
                                                      const CallOptions& options = {}) const;
  absl::StatusOr<v1::IncrementResponse> Increment(const v1::IncrementRequest& request,
                                                  const CallOptions& options = {}) const;
  absl::StatusOr<v1::ExpireResponse> Expire(const v1::ExpireRequest& request,
                                            const CallOptions& options = {}) const;
  absl::StatusOr<v1::TxnResponse> Txn(const v1::TxnRequest& request,
                                      const CallOptions& options = {}) const;
  Stream<v1::ScanResponse> Scan(const v1::ScanRequest& request,
                                const CallOptions& options = {}) const;
  absl::StatusOr<v1::CountResponse> Count(const v1::CountRequest& request,
                                          const CallOptions& options = {}) const;
  PipelineWriter Pipeline(PipelineOptions pipeline = {}, const CallOptions& options = {}) const;

  // Keyspaces, forks and snapshots: keyspaces.proto.
  absl::StatusOr<v1::CreateKeyspaceResponse> CreateKeyspace(
      const v1::CreateKeyspaceRequest& request, const CallOptions& options = {}) const;
  absl::StatusOr<v1::ForkResponse> Fork(const v1::ForkRequest& request,
                                        const CallOptions& options = {}) const;
  absl::StatusOr<v1::SnapshotResponse> Snapshot(const v1::SnapshotRequest& request,
                                                const CallOptions& options = {}) const;
  absl::StatusOr<v1::RollbackResponse> Rollback(const v1::RollbackRequest& request,
                                                const CallOptions& options = {}) const;
  absl::StatusOr<v1::DropKeyspaceResponse> DropKeyspace(const v1::DropKeyspaceRequest& request,
                                                        const CallOptions& options = {}) const;
  Stream<v1::ListKeyspacesResponse> ListKeyspaces(const v1::ListKeyspacesRequest& request = {},
                                                  const CallOptions& options = {}) const;
  Stream<v1::DiffResponse> Diff(const v1::DiffRequest& request,
                                const CallOptions& options = {}) const;

  // Job queues: queues.proto. The timeout of a Lease starts when its wait ends.
  absl::StatusOr<v1::PushResponse> Push(const v1::PushRequest& request,
                                        const CallOptions& options = {}) const;
  absl::StatusOr<v1::LeaseResponse> Lease(const v1::LeaseRequest& request,
                                          const CallOptions& options = {}) const;
  absl::StatusOr<v1::AckResponse> Ack(const v1::AckRequest& request,
                                      const CallOptions& options = {}) const;
  absl::StatusOr<v1::NackResponse> Nack(const v1::NackRequest& request,
                                        const CallOptions& options = {}) const;
  absl::StatusOr<v1::ExtendResponse> Extend(const v1::ExtendRequest& request,
                                            const CallOptions& options = {}) const;
  absl::StatusOr<v1::ReleaseResponse> Release(const v1::ReleaseRequest& request,
                                              const CallOptions& options = {}) const;
  Duplex<v1::QueuePipelineRequest, v1::QueuePipelineResponse> QueuePipeline(
      const CallOptions& options = {}) const;
  Stream<v1::PeekResponse> Peek(const v1::PeekRequest& request,
                                const CallOptions& options = {}) const;
  absl::StatusOr<v1::CancelResponse> Cancel(const v1::CancelRequest& request,
                                            const CallOptions& options = {}) const;
  absl::StatusOr<v1::RetryResponse> Retry(const v1::RetryRequest& request,
                                          const CallOptions& options = {}) const;
  absl::StatusOr<v1::PurgeResponse> Purge(const v1::PurgeRequest& request,
                                          const CallOptions& options = {}) const;
  absl::StatusOr<v1::PauseResponse> Pause(const v1::PauseRequest& request,
                                          const CallOptions& options = {}) const;
  absl::StatusOr<v1::ResumeResponse> Resume(const v1::ResumeRequest& request,
                                            const CallOptions& options = {}) const;
  absl::StatusOr<v1::MergeResponse> Merge(const v1::MergeRequest& request,
                                          const CallOptions& options = {}) const;
  absl::StatusOr<v1::MoveResponse> Move(const v1::MoveRequest& request,
                                        const CallOptions& options = {}) const;
  absl::StatusOr<v1::DropQueueResponse> DropQueue(const v1::DropQueueRequest& request,
                                                  const CallOptions& options = {}) const;
  absl::StatusOr<v1::QueueStatsResponse> QueueStats(const v1::QueueStatsRequest& request,
                                                    const CallOptions& options = {}) const;
  Stream<v1::ListQueuesResponse> ListQueues(const v1::ListQueuesRequest& request = {},
                                            const CallOptions& options = {}) const;

  // Queries and indexes: query.proto.
  Stream<v1::QueryResponse> Query(const v1::QueryRequest& request,
                                  const CallOptions& options = {}) const;
  Stream<v1::ComponentsResponse> Components(const v1::ComponentsRequest& request,
                                            const CallOptions& options = {}) const;
  absl::StatusOr<v1::CreateIndexResponse> CreateIndex(const v1::CreateIndexRequest& request,
                                                      const CallOptions& options = {}) const;
  absl::StatusOr<v1::DropIndexResponse> DropIndex(const v1::DropIndexRequest& request,
                                                  const CallOptions& options = {}) const;
  absl::StatusOr<v1::ListIndexesResponse> ListIndexes(const v1::ListIndexesRequest& request,
                                                      const CallOptions& options = {}) const;

  // Changes: watch.proto. A Watcher also resumes by itself.
  Stream<v1::WatchResponse> Watch(const v1::WatchRequest& request,
                                  const CallOptions& options = {}) const;

  // The server: admin.proto.
  absl::StatusOr<v1::PingResponse> Ping(const v1::PingRequest& request = {},
                                        const CallOptions& options = {}) const;
  // By gRPC's health service, which needs no token.
  absl::StatusOr<bool> IsServing(const CallOptions& options = {}) const;
  absl::StatusOr<v1::InfoResponse> Info(const v1::InfoRequest& request = {},
                                        const CallOptions& options = {}) const;
  absl::StatusOr<v1::StatsResponse> Stats(const v1::StatsRequest& request = {},
                                          const CallOptions& options = {}) const;
  absl::StatusOr<v1::CheckpointResponse> Checkpoint(const v1::CheckpointRequest& request = {},
                                                    const CallOptions& options = {}) const;
  Stream<v1::BackupResponse> Backup(const v1::BackupRequest& request = {},
                                    const CallOptions& options = {}) const;

 private:
  explicit Client(std::shared_ptr<internal::Channel> channel);

  std::shared_ptr<internal::Channel> channel_;
};

}  // namespace coppice::client
