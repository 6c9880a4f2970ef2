// Who may make each call. A route that has no rule here is refused to everybody.
#include <map>
#include <string>

#include "coppice/v1/admin.pb.h"
#include "coppice/v1/keyspaces.pb.h"
#include "coppice/v1/kv.pb.h"
#include "coppice/v1/query.pb.h"
#include "coppice/v1/queues.pb.h"
#include "coppice/v1/watch.pb.h"
#include "server/grpc/services/services.h"
#include "storage/base/status_macros.h"

namespace coppice::server {
namespace {

using enum Role;
using Rules = std::map<const google::protobuf::Descriptor*, Route::Rule>;

template <class Request>
void Allow(Rules& rules, absl::Status (*rule)(const Grant&, const Request&)) {
  rules[Request::descriptor()] = [rule](const Grant& grant, const Message& request) {
    return rule(grant, static_cast<const Request&>(request));
  };
}

// Each of the fields must name what the token is for.
template <class Request, class... Fields>
void AllowOn(Rules& rules, absl::Status (Grant::*check)(Role, std::string_view) const, Role role,
             Fields... fields) {
  rules[Request::descriptor()] = [=](const Grant& grant, const Message& request) {
    absl::Status status;
    (status.Update((grant.*check)(role, (static_cast<const Request&>(request).*fields)())), ...);
    return status;
  };
}

template <class... Requests>
void AllowOnKeyspace(Rules& rules, Role role) {
  (AllowOn<Requests>(rules, &Grant::CheckKeyspace, role, &Requests::keyspace), ...);
}

template <class... Requests>
void AllowOnQueue(Rules& rules, Role role) {
  (AllowOn<Requests>(rules, &Grant::CheckQueue, role, &Requests::queue), ...);
}

template <class... Requests>
void AllowIf(Rules& rules, absl::Status (Grant::*check)(Role) const, Role role) {
  for (const auto* type : {Requests::descriptor()...})
    rules[type] = [=](const Grant& grant, const Message&) { return (grant.*check)(role); };
}

template <class Request>
absl::Status CheckOperations(const Grant& grant, const Request& request) {
  if (grant.role >= kWrite && !grant.limited()) return absl::OkStatus();
  // A token for queues alone may push and ack, through the default keyspace.
  bool uses_keyspace = !request.keyspace().empty() || request.operations().empty();
  if constexpr (requires { request.conditions(); }) uses_keyspace |= !request.conditions().empty();
  for (const v1::Operation& operation : request.operations()) {
    COPPICE_RETURN_IF_ERROR(
        operation.has_push()  ? grant.CheckQueue(kWrite, operation.push().queue())
        : operation.has_ack() ? grant.CheckSomeQueue(kWrite)
                              : grant.Check(operation.has_get() ? kRead : kWrite));
    uses_keyspace |= !operation.has_push() && !operation.has_ack();
  }
  return uses_keyspace ? grant.CheckKeyspace(kRead, request.keyspace()) : absl::OkStatus();
}

absl::Status CheckQueueCalls(const Grant& grant, const v1::QueuePipelineRequest& request) {
  for (const v1::QueueCall& call : request.calls()) {
    if (call.has_push()) COPPICE_RETURN_IF_ERROR(grant.CheckQueue(kWrite, call.push().queue()));
    if (call.has_lease()) COPPICE_RETURN_IF_ERROR(grant.CheckQueue(kWrite, call.lease().queue()));
  }
  return grant.CheckSomeQueue(kWrite);
}

Rules AllRules() {
  using namespace v1;
  Rules rules;
  AllowOnKeyspace<GetRequest, MultiGetRequest, ScanRequest, CountRequest, WatchRequest,
                  ComponentsRequest, ListIndexesRequest>(rules, kRead);
  AllowOnKeyspace<PutRequest, DeleteRequest, DeleteRangeRequest, IncrementRequest, ExpireRequest>(
      rules, kWrite);
  AllowOnKeyspace<CreateIndexRequest, DropIndexRequest>(rules, kAdmin);
  Allow(rules, CheckOperations<TxnRequest>);
  Allow(rules, CheckOperations<PipelineRequest>);

  const auto keyspace = &Grant::CheckKeyspace;
  AllowOn<DiffRequest>(rules, keyspace, kRead, &DiffRequest::before, &DiffRequest::after);
  AllowOn<CreateKeyspaceRequest>(rules, keyspace, kAdmin, &CreateKeyspaceRequest::name);
  AllowOn<DropKeyspaceRequest>(rules, keyspace, kAdmin, &DropKeyspaceRequest::name);
  AllowOn<ForkRequest>(rules, keyspace, kAdmin, &ForkRequest::name, &ForkRequest::source);
  AllowOn<SnapshotRequest>(rules, keyspace, kAdmin, &SnapshotRequest::name,
                           &SnapshotRequest::source);
  AllowOn<RollbackRequest>(rules, keyspace, kAdmin, &RollbackRequest::name,
                           &RollbackRequest::snapshot);

  AllowOnQueue<PeekRequest, QueueStatsRequest>(rules, kRead);
  AllowOnQueue<PushRequest, LeaseRequest, RetryRequest, PurgeRequest>(rules, kWrite);
  AllowOnQueue<PauseRequest, ResumeRequest, DropQueueRequest>(rules, kAdmin);
  AllowOn<MoveRequest>(rules, &Grant::CheckQueue, kAdmin, &MoveRequest::source,
                       &MoveRequest::target);
  AllowOn<MergeRequest>(rules, &Grant::CheckQueue, kAdmin, &MergeRequest::queue,
                        &MergeRequest::other);
  // A lease is a secret of its own, and stays valid wherever its job is moved.
  AllowIf<AckRequest, NackRequest, ExtendRequest, ReleaseRequest>(rules, &Grant::CheckSomeQueue,
                                                                  kWrite);
  Allow(rules, CheckQueueCalls);

  // Their handlers keep to the token's names, which only they can see.
  AllowIf<QueryRequest, ListKeyspacesRequest, ListQueuesRequest>(rules, &Grant::Check, kRead);
  AllowIf<CancelRequest>(rules, &Grant::CheckSomeQueue, kWrite);

  AllowIf<PingRequest, InfoRequest>(rules, &Grant::Check, kRead);
  AllowIf<StatsRequest>(rules, &Grant::CheckWholeServer, kRead);
  AllowIf<CheckpointRequest, BackupRequest>(rules, &Grant::CheckWholeServer, kAdmin);
  return rules;
}

}  // namespace

void SetAccessRules(Routes& routes) {
  const Rules rules = AllRules();
  for (Route& route : routes.all()) {
    if (const auto found = rules.find(route.method->input_type()); found != rules.end())
      route.rule = found->second;
    route.is_open = route.path.starts_with("/grpc.health.");
    if (route.path.starts_with("/grpc.reflection."))
      route.rule = [](const Grant&, const Message&) { return absl::OkStatus(); };
  }
}

}  // namespace coppice::server
