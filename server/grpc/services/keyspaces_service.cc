#include <utility>

#include "coppice/v1/keyspaces.pb.h"
#include "server/grpc/services/services.h"
#include "server/grpc/services/translate.h"
#include "storage/operations/keyspaces/keyspaces.h"

namespace coppice::server {
namespace {

template <class Response>
auto AnswerWithRevision(Exchange& exchange) {
  return AnswerWith<Response>(
      exchange, [](Revision revision, Response& response) { response.set_revision(revision); });
}

void Create(Database& database, const v1::CreateKeyspaceRequest& request, Exchange& exchange) {
  database.Submit(CreateKeyspace{request.name()},
                  AnswerWithRevision<v1::CreateKeyspaceResponse>(exchange));
}

void MakeFork(Database& database, const v1::ForkRequest& request, Exchange& exchange) {
  database.Submit(Fork{request.name(), KeyspaceName(request.source())},
                  AnswerWithRevision<v1::ForkResponse>(exchange));
}

void MakeSnapshot(Database& database, const v1::SnapshotRequest& request, Exchange& exchange) {
  TakeSnapshot snapshot{request.name(), KeyspaceName(request.source())};
  if (request.has_ttl()) {
    const absl::StatusOr<Duration> lifetime = ToDuration(request.ttl());
    if (!lifetime.ok()) return exchange.Fail(lifetime.status());
    snapshot.lifetime = *lifetime;
  }
  database.Submit(snapshot, AnswerWithRevision<v1::SnapshotResponse>(exchange));
}

void RollBack(Database& database, const v1::RollbackRequest& request, Exchange& exchange) {
  database.Submit(Rollback{request.name(), request.snapshot()},
                  AnswerWithRevision<v1::RollbackResponse>(exchange));
}

void Drop(Database& database, const v1::DropKeyspaceRequest& request, Exchange& exchange) {
  database.Submit(DropKeyspace{request.name()},
                  AnswerWithRevision<v1::DropKeyspaceResponse>(exchange));
}

void Describe(const ListKeyspaces::Item& item, v1::KeyspaceInfo& message) {
  const KeyspaceInfo& info = item.info;
  message.set_name(info.name);
  message.set_snapshot(info.is_snapshot());
  message.set_source(info.source);
  message.set_keys(item.keys);
  message.set_created_revision(info.created_revision);
  if (info.created_revision != 0) Fill(info.created_at, *message.mutable_created_at());
  if (info.expires_at != kNever) Fill(info.expires_at, *message.mutable_expires_at());
}

Pages ListPages(ListKeyspaces::Result list) {
  return [list = std::move(list), next = size_t{0}](Arena& arena) mutable {
    auto& page = New<v1::ListKeyspacesResponse>(arena);
    page.set_revision(list.revision);
    for (size_t bytes = 0; next < list.keyspaces.size() && bytes < kPageBytes; ++next) {
      v1::KeyspaceInfo& message = *page.add_keyspaces();
      Describe(list.keyspaces[next], message);
      bytes += message.ByteSizeLong();
    }
    return Page{&page, next == list.keyspaces.size()};
  };
}

void List(Database& database, const v1::ListKeyspacesRequest&, Exchange& exchange) {
  database.Submit(
      ListKeyspaces(), StreamWith(exchange, [grant = exchange.grant()](ListKeyspaces::Result list) {
        std::erase_if(list.keyspaces,
                      [&](const auto& item) { return !grant.HasKeyspace(item.info.name); });
        for (ListKeyspaces::Item& item : list.keyspaces) {
          if (!grant.HasKeyspace(item.info.source)) item.info.source.clear();
        }
        return ListPages(std::move(list));
      }));
}

}  // namespace

void AddKeyspacesService(Routes& routes, const AfterRecovery<Database>& database) {
  routes.Add("coppice.v1.Keyspaces.Create", database, Create);
  routes.Add("coppice.v1.Keyspaces.Fork", database, MakeFork);
  routes.Add("coppice.v1.Keyspaces.Snapshot", database, MakeSnapshot);
  routes.Add("coppice.v1.Keyspaces.Rollback", database, RollBack);
  routes.Add("coppice.v1.Keyspaces.Drop", database, Drop);
  routes.Add("coppice.v1.Keyspaces.List", database, List);
}

}  // namespace coppice::server
