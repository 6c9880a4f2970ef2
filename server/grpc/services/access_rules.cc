// Who may make each call. A rule belongs to a type of request. A route that has no rule here is
// refused to everybody.
#include <algorithm>
#include <map>
#include <string>
#include <utility>
#include <vector>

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

// The getters of those fields of a request that hold the names of keyspaces, or of queues.
template <class Request>
using NameFields = std::vector<const std::string& (Request::*)() const>;

class AccessRules {
 public:
  // The token needs the role on each keyspace that these fields name.
  template <class Request>
  void OnKeyspaces(Role role, NameFields<Request> fields = {&Request::keyspace}) {
    OnNames<Request>(&Grant::CheckKeyspace, role, std::move(fields));
  }

  // The token needs the role on each queue that these fields name.
  template <class Request>
  void OnQueues(Role role, NameFields<Request> fields = {&Request::queue}) {
    OnNames<Request>(&Grant::CheckQueue, role, std::move(fields));
  }

  // The token needs the role on at least one queue.
  template <class Request>
  void OnSomeQueue(Role role) {
    OnTokenAlone<Request>(&Grant::CheckSomeQueue, role);
  }

  // The token needs the role, and must not be limited to some names.
  template <class Request>
  void OnWholeServer(Role role) {
    OnTokenAlone<Request>(&Grant::CheckWholeServer, role);
  }

  // The token needs the role, whichever names it is limited to.
  template <class Request>
  void OnAnything(Role role) {
    OnTokenAlone<Request>(&Grant::Check, role);
  }

  // `check` is called as `Status check(const Grant&, const Request&)`.
  template <class Request, class Check>
  void Custom(Check check) {
    rules_[Request::descriptor()] = [check = std::move(check)](const Grant& grant,
                                                               const Message& request) {
      return check(grant, static_cast<const Request&>(request));
    };
  }

  // Returns null if the type has no rule.
  const Route::Rule* Find(const google::protobuf::Descriptor* request_type) const {
    const auto found = rules_.find(request_type);
    return found != rules_.end() ? &found->second : nullptr;
  }

 private:
  using NameCheck = absl::Status (Grant::*)(Role, std::string_view) const;
  using TokenCheck = absl::Status (Grant::*)(Role) const;

  template <class Request>
  void OnNames(NameCheck check, Role role, NameFields<Request> fields) {
    Custom<Request>(
        [check, role, fields = std::move(fields)](const Grant& grant, const Request& request) {
          for (const auto field : fields) {
            const std::string& name = (request.*field)();
            COPPICE_RETURN_IF_ERROR((grant.*check)(role, name));
          }
          return absl::OkStatus();
        });
  }

  template <class Request>
  void OnTokenAlone(TokenCheck check, Role role) {
    Custom<Request>(
        [check, role](const Grant& grant, const Request&) { return (grant.*check)(role); });
  }

  std::map<const google::protobuf::Descriptor*, Route::Rule> rules_;
};

// Checks one operation of a Txn or a Pipeline, apart from the batch's keyspace.
absl::Status CheckOperationAccess(const Grant& grant, const v1::Operation& operation) {
  if (operation.has_push()) return grant.CheckQueue(Role::kWrite, operation.push().queue());
  if (operation.has_ack()) return grant.CheckSomeQueue(Role::kWrite);
  return grant.Check(operation.has_get() ? Role::kRead : Role::kWrite);
}

// A token for queues alone may send a batch of nothing but pushes and acks, if that names no
// keyspace. Any other batch needs a token for its keyspace.
template <class Request>
bool UsesKeyspace(const Request& request) {
  if (!request.keyspace().empty() || request.operations().empty()) return true;
  if constexpr (requires { request.conditions(); }) {
    if (!request.conditions().empty()) return true;
  }
  return std::ranges::any_of(request.operations(), [](const v1::Operation& operation) {
    return !operation.has_push() && !operation.has_ack();
  });
}

// The rule of a Txn or a Pipeline.
template <class Request>
absl::Status CheckBatchAccess(const Grant& grant, const Request& request) {
  const bool may_write_anything = grant.role >= Role::kWrite && !grant.limited();
  if (may_write_anything) return absl::OkStatus();

  for (const v1::Operation& operation : request.operations()) {
    COPPICE_RETURN_IF_ERROR(CheckOperationAccess(grant, operation));
  }
  if (!UsesKeyspace(request)) return absl::OkStatus();
  return grant.CheckKeyspace(Role::kRead, request.keyspace());
}

absl::Status CheckQueueBatchAccess(const Grant& grant, const v1::QueuePipelineRequest& request) {
  for (const v1::QueueCall& call : request.calls()) {
    if (call.has_push()) {
      COPPICE_RETURN_IF_ERROR(grant.CheckQueue(Role::kWrite, call.push().queue()));
    } else if (call.has_lease()) {
      COPPICE_RETURN_IF_ERROR(grant.CheckQueue(Role::kWrite, call.lease().queue()));
    }
  }
  return grant.CheckSomeQueue(Role::kWrite);
}

void AddKvRules(AccessRules& rules) {
  using namespace v1;
  rules.OnKeyspaces<GetRequest>(Role::kRead);
  rules.OnKeyspaces<MultiGetRequest>(Role::kRead);
  rules.OnKeyspaces<ScanRequest>(Role::kRead);
  rules.OnKeyspaces<CountRequest>(Role::kRead);
  rules.OnKeyspaces<WatchRequest>(Role::kRead);

  rules.OnKeyspaces<PutRequest>(Role::kWrite);
  rules.OnKeyspaces<DeleteRequest>(Role::kWrite);
  rules.OnKeyspaces<DeleteRangeRequest>(Role::kWrite);
  rules.OnKeyspaces<IncrementRequest>(Role::kWrite);
  rules.OnKeyspaces<ExpireRequest>(Role::kWrite);

  rules.Custom<TxnRequest>(CheckBatchAccess<TxnRequest>);
  rules.Custom<PipelineRequest>(CheckBatchAccess<PipelineRequest>);
}

void AddKeyspacesRules(AccessRules& rules) {
  using namespace v1;
  // The handler lists only the token's own keyspaces.
  rules.OnAnything<ListKeyspacesRequest>(Role::kRead);
  rules.OnKeyspaces<DiffRequest>(Role::kRead, {&DiffRequest::before, &DiffRequest::after});

  rules.OnKeyspaces<CreateKeyspaceRequest>(Role::kAdmin, {&CreateKeyspaceRequest::name});
  rules.OnKeyspaces<DropKeyspaceRequest>(Role::kAdmin, {&DropKeyspaceRequest::name});
  rules.OnKeyspaces<ForkRequest>(Role::kAdmin, {&ForkRequest::name, &ForkRequest::source});
  rules.OnKeyspaces<SnapshotRequest>(Role::kAdmin,
                                     {&SnapshotRequest::name, &SnapshotRequest::source});
  rules.OnKeyspaces<RollbackRequest>(Role::kAdmin,
                                     {&RollbackRequest::name, &RollbackRequest::snapshot});
}

void AddQueryRules(AccessRules& rules) {
  using namespace v1;
  // A query's text may name its keyspace, so the handler checks that once it has parsed the text.
  rules.OnAnything<QueryRequest>(Role::kRead);
  rules.OnKeyspaces<ComponentsRequest>(Role::kRead);
  rules.OnKeyspaces<ListIndexesRequest>(Role::kRead);

  rules.OnKeyspaces<CreateIndexRequest>(Role::kAdmin);
  rules.OnKeyspaces<DropIndexRequest>(Role::kAdmin);
}

void AddQueuesRules(AccessRules& rules) {
  using namespace v1;
  // The handler lists only the token's own queues.
  rules.OnAnything<ListQueuesRequest>(Role::kRead);
  rules.OnQueues<PeekRequest>(Role::kRead);
  rules.OnQueues<QueueStatsRequest>(Role::kRead);

  rules.OnQueues<PushRequest>(Role::kWrite);
  rules.OnQueues<LeaseRequest>(Role::kWrite);
  rules.OnQueues<RetryRequest>(Role::kWrite);
  rules.OnQueues<PurgeRequest>(Role::kWrite);
  rules.Custom<QueuePipelineRequest>(CheckQueueBatchAccess);

  // A lease is a secret of its own, and stays valid wherever its job is moved.
  rules.OnSomeQueue<AckRequest>(Role::kWrite);
  rules.OnSomeQueue<NackRequest>(Role::kWrite);
  rules.OnSomeQueue<ExtendRequest>(Role::kWrite);
  rules.OnSomeQueue<ReleaseRequest>(Role::kWrite);
  // The request has only an id. The handler has storage look for it in the token's own queues.
  rules.OnSomeQueue<CancelRequest>(Role::kWrite);

  rules.OnQueues<PauseRequest>(Role::kAdmin);
  rules.OnQueues<ResumeRequest>(Role::kAdmin);
  rules.OnQueues<DropQueueRequest>(Role::kAdmin);
  rules.OnQueues<MoveRequest>(Role::kAdmin, {&MoveRequest::source, &MoveRequest::target});
  rules.OnQueues<MergeRequest>(Role::kAdmin, {&MergeRequest::queue, &MergeRequest::other});
}

void AddAdminRules(AccessRules& rules) {
  using namespace v1;
  rules.OnAnything<PingRequest>(Role::kRead);
  rules.OnAnything<InfoRequest>(Role::kRead);
  rules.OnWholeServer<StatsRequest>(Role::kRead);

  rules.OnWholeServer<CheckpointRequest>(Role::kAdmin);
  rules.OnWholeServer<BackupRequest>(Role::kAdmin);
}

absl::Status AllowAnyToken(const Grant&, const Message&) { return absl::OkStatus(); }

}  // namespace

void SetAccessRules(Routes& routes) {
  AccessRules rules;
  AddKvRules(rules);
  AddKeyspacesRules(rules);
  AddQueryRules(rules);
  AddQueuesRules(rules);
  AddAdminRules(rules);

  for (Route& route : routes.all()) {
    if (const Route::Rule* rule = rules.Find(route.method->input_type())) route.rule = *rule;

    // Health checks need no token at all, and reflection takes any valid one.
    route.is_open = route.path.starts_with("/grpc.health.");
    if (route.path.starts_with("/grpc.reflection.")) route.rule = AllowAnyToken;
  }
}

}  // namespace coppice::server
