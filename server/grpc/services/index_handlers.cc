#include "server/grpc/services/index_handlers.h"

#include <utility>
#include <vector>

#include "server/grpc/services/completions.h"
#include "server/grpc/services/translate.h"
#include "storage/operations/keyspaces/indexes.h"
#include "storage/query/sql/field_path.h"
#include "storage/query/sql/parser.h"

namespace coppice::server {
namespace {

void FillIndexInfo(const IndexDefinition& definition, size_t entries, v1::IndexInfo& info) {
  info.set_name(definition.name);
  info.set_field(query::FormatPath(definition.path));
  info.set_entries(entries);
}

// Runs on the long call's thread, and blocks until the index is built.
void CreateIndexAndAnswer(Database& database, std::string_view keyspace,
                          const IndexDefinition& definition, const query::Work& work,
                          Exchange& exchange) {
  const absl::StatusOr<IndexCreated> created =
      CreateIndex(database, keyspace, definition, work.scheduler, work.stop);
  if (!created.ok()) {
    exchange.Fail(created.status());
    return;
  }

  auto& response = NewMessage<v1::CreateIndexResponse>(exchange.arena());
  response.set_revision(created->revision);
  FillIndexInfo(definition, created->entries, *response.mutable_index());
  exchange.Answer(response);
}

}  // namespace

void HandleCreateIndex(Engine& engine, const v1::CreateIndexRequest& request, Exchange& exchange) {
  const absl::StatusOr<JsonPath> path = query::ParsePath(request.field());
  if (!path.ok()) {
    exchange.Fail(path.status());
    return;
  }

  // The request and the exchange last until the long call has answered.
  const IndexDefinition definition{.name = request.name(), .path = *path};
  auto long_call = [&engine, &request, &exchange, definition](const query::Work& work) {
    CreateIndexAndAnswer(engine.database(), KeyspaceName(request.keyspace()), definition, work,
                         exchange);
  };
  const absl::Status started =
      engine.long_calls().Start(exchange.abandoned(), std::move(long_call));
  if (!started.ok()) exchange.Fail(started);
}

void HandleDropIndex(Engine& engine, const v1::DropIndexRequest& request, Exchange& exchange) {
  engine.database().Submit(
      DropIndex{.keyspace = KeyspaceName(request.keyspace()), .name = request.name()},
      AnswerWithRevision<v1::DropIndexResponse>(exchange));
}

void HandleListIndexes(Engine& engine, const v1::ListIndexesRequest& request, Exchange& exchange) {
  const auto fill = [](const std::vector<FieldIndex>& indexes, v1::ListIndexesResponse& response) {
    for (const FieldIndex& index : indexes) {
      v1::IndexInfo& info = *response.add_indexes();
      FillIndexInfo(*index.definition, index.members.size(), info);
      info.set_building(!index.is_built);
    }
  };
  engine.database().Submit(ListIndexes{.keyspace = KeyspaceName(request.keyspace())},
                           AnswerWith<v1::ListIndexesResponse>(exchange, fill));
}

}  // namespace coppice::server
