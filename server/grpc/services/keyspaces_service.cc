// The Keyspaces service: keyspaces, forks and snapshots. Keyspaces.Diff is in diff_handler.cc.
#include <utility>

#include "coppice/v1/keyspaces.pb.h"
#include "server/grpc/services/completions.h"
#include "server/grpc/services/services.h"
#include "server/grpc/services/translate.h"
#include "storage/operations/keyspaces/keyspaces.h"

namespace coppice::server {
namespace {

void HandleCreateKeyspace(Database& database, const v1::CreateKeyspaceRequest& request,
                          Exchange& exchange) {
  database.Submit(CreateKeyspace{.name = request.name()},
                  AnswerWithRevision<v1::CreateKeyspaceResponse>(exchange));
}

void HandleFork(Database& database, const v1::ForkRequest& request, Exchange& exchange) {
  database.Submit(Fork{.name = request.name(), .source = KeyspaceName(request.source())},
                  AnswerWithRevision<v1::ForkResponse>(exchange));
}

void HandleSnapshot(Database& database, const v1::SnapshotRequest& request, Exchange& exchange) {
  TakeSnapshot snapshot{.name = request.name(), .source = KeyspaceName(request.source())};
  if (request.has_ttl()) {
    const absl::StatusOr<Duration> lifetime = ToDuration(request.ttl());
    if (!lifetime.ok()) {
      exchange.Fail(lifetime.status());
      return;
    }
    snapshot.lifetime = *lifetime;
  }

  database.Submit(snapshot, AnswerWithRevision<v1::SnapshotResponse>(exchange));
}

void HandleRollback(Database& database, const v1::RollbackRequest& request, Exchange& exchange) {
  database.Submit(Rollback{.name = request.name(), .snapshot = request.snapshot()},
                  AnswerWithRevision<v1::RollbackResponse>(exchange));
}

void HandleDropKeyspace(Database& database, const v1::DropKeyspaceRequest& request,
                        Exchange& exchange) {
  database.Submit(DropKeyspace{.name = request.name()},
                  AnswerWithRevision<v1::DropKeyspaceResponse>(exchange));
}

void FillKeyspaceInfo(const ListKeyspaces::Item& item, v1::KeyspaceInfo& message) {
  const KeyspaceInfo& info = item.info;
  message.set_name(info.name);
  message.set_snapshot(info.is_snapshot());
  message.set_source(info.source);
  message.set_keys(item.keys);
  message.set_created_revision(info.created_revision);
  // A keyspace that has been there from the start has no time of creation.
  if (info.created_revision != 0) Fill(info.created_at, *message.mutable_created_at());
  if (info.expires_at != kNever) Fill(info.expires_at, *message.mutable_expires_at());
}

Pages KeyspaceListPages(ListKeyspaces::Result list) {
  return [list = std::move(list), next = size_t{0}](Arena& arena) mutable {
    auto& page = NewMessage<v1::ListKeyspacesResponse>(arena);
    page.set_revision(list.revision);

    size_t bytes = 0;
    while (next < list.keyspaces.size() && bytes < kPageBytes) {
      v1::KeyspaceInfo& message = *page.add_keyspaces();
      FillKeyspaceInfo(list.keyspaces[next], message);
      bytes += message.ByteSizeLong();
      ++next;
    }
    return Page{.message = &page, .last = next == list.keyspaces.size()};
  };
}

// A token must not learn the name of a keyspace that is not its own, not even as another's source.
void HideOtherKeyspaces(const Grant& grant, ListKeyspaces::Result& list) {
  std::erase_if(list.keyspaces, [&](const ListKeyspaces::Item& item) {
    return !grant.HasKeyspace(item.info.name);
  });
  for (ListKeyspaces::Item& item : list.keyspaces) {
    if (!grant.HasKeyspace(item.info.source)) item.info.source.clear();
  }
}

void HandleListKeyspaces(Database& database, const v1::ListKeyspacesRequest&, Exchange& exchange) {
  auto paginate = [grant = exchange.grant()](ListKeyspaces::Result list) {
    HideOtherKeyspaces(grant, list);
    return KeyspaceListPages(std::move(list));
  };
  database.Submit(ListKeyspaces(), StreamWith(exchange, std::move(paginate)));
}

}  // namespace

void AddKeyspacesService(Routes& routes, const AfterRecovery<Database>& database) {
  ServiceRoutes keyspaces(routes, "coppice.v1.Keyspaces", database);
  keyspaces.Add("Create", HandleCreateKeyspace);
  keyspaces.Add("Fork", HandleFork);
  keyspaces.Add("Snapshot", HandleSnapshot);
  keyspaces.Add("Rollback", HandleRollback);
  keyspaces.Add("Drop", HandleDropKeyspace);
  keyspaces.Add("List", HandleListKeyspaces);
}

}  // namespace coppice::server
