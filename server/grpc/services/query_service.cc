// The Query service, and Keyspaces.Diff, which is a long read like its calls.
#include <fmt/core.h>

#include <utility>
#include <vector>

#include "coppice/v1/keyspaces.pb.h"
#include "coppice/v1/query.pb.h"
#include "server/engine/engine.h"
#include "server/grpc/services/page_writer.h"
#include "server/grpc/services/services.h"
#include "server/grpc/services/translate.h"
#include "storage/base/limits.h"
#include "storage/base/status_macros.h"
#include "storage/operations/keyspaces/indexes.h"
#include "storage/query/components.h"
#include "storage/query/diff.h"
#include "storage/query/execute/execution.h"
#include "storage/query/sql/lexer.h"
#include "storage/query/sql/parser.h"

namespace coppice::server {
namespace {

constexpr size_t kCellOverheadBytes = 16;
static_assert(kMaxRowBytes + 2 * kMaxQueryColumns * kCellOverheadBytes < 4 << 20);

Value ToValue(const v1::Cell& cell) {
  if (cell.has_text()) return Value::Text(cell.text());
  return cell.has_integer() ? Value::Integer(cell.integer())
         : cell.has_real()  ? Value::Real(cell.real())
                            : Value();
}

void FillCell(const Value& value, v1::Cell& cell) {
  if (value.is_text()) return cell.set_text(value.text.data(), value.text.size());
  if (value.is_integer()) return cell.set_integer(value.integer);
  if (!value.is_null()) cell.set_real(value.real);
}

void FillIndex(const IndexDefinition& definition, size_t entries, v1::IndexInfo& info) {
  info.set_name(definition.name);
  info.set_field(query::FormatPath(definition.path));
  info.set_entries(entries);
}

absl::Status WriteRows(const query::Query& query, const View& view, bool explain,
                       PageWriter<v1::QueryResponse>& writer, const query::Work& work) {
  for (const query::Query::Column& column : query.columns) writer.page().add_columns(column.name);
  COPPICE_RETURN_IF_ERROR(writer.MakeRoom(writer.page().ByteSizeLong()));
  if (explain) {
    for (const std::string& line : query::Explain(query, view, work.scheduler.threads())) {
      COPPICE_RETURN_IF_ERROR(writer.MakeRoom(line.size() + kCellOverheadBytes));
      writer.page().add_plan(line);
    }
    return absl::OkStatus();
  }
  return query::Execute(query, view, work, [&](std::span<const Value> cells) {
    size_t bytes = 0;
    for (const Value& cell : cells) bytes += kCellOverheadBytes + cell.text.size();
    COPPICE_RETURN_IF_ERROR(writer.MakeRoom(bytes));
    v1::QueryRow& row = *writer.page().add_rows();
    for (const Value& cell : cells) FillCell(cell, *row.add_cells());
    return absl::OkStatus();
  });
}

void RunQuery(Engine& engine, const v1::QueryRequest& request, Exchange& exchange) {
  std::vector<Value> parameters(request.parameters_size());
  std::ranges::transform(request.parameters(), parameters.begin(), ToValue);
  auto query = query::ParseQuery(request.text(), parameters);
  if (!query.ok()) return exchange.Fail(query.status());
  const std::string_view keyspace =
      (*query)->keyspace ? *(*query)->keyspace : KeyspaceName(request.keyspace());
  const absl::Status allowed = exchange.grant().CheckKeyspace(Role::kRead, keyspace);
  if (!allowed.ok()) return exchange.Fail(allowed);
  StreamFromViews<v1::QueryResponse>(
      engine, exchange, {keyspace},
      [query = *std::move(query), explain = request.explain()](
          std::span<const View> views, auto& writer, const query::Work& work) {
        return WriteRows(*query, views[0], explain, writer, work);
      });
}

absl::StatusOr<query::ComponentsQuery> ToComponentsQuery(const v1::ComponentsRequest& request) {
  if (request.links().empty() || std::cmp_greater(request.links_size(), kMaxIndexes)) {
    return absl::InvalidArgumentError(
        fmt::format("give from 1 to {} fields to link by", kMaxIndexes));
  }
  query::ComponentsQuery components{.min_size = request.min_size()};
  COPPICE_ASSIGN_OR_RETURN(components.range, ToRange(request.range()));
  for (const std::string& link : request.links()) {
    COPPICE_ASSIGN_OR_RETURN(components.links.emplace_back(), query::ParsePath(link));
  }
  return components;
}

void Components(Engine& engine, const v1::ComponentsRequest& request, Exchange& exchange) {
  auto components = ToComponentsQuery(request);
  if (!components.ok()) return exchange.Fail(components.status());
  StreamFromViews<v1::ComponentsResponse>(
      engine, exchange, {KeyspaceName(request.keyspace())},
      [components = *std::move(components)](std::span<const View> views, auto& writer,
                                            const query::Work& work) {
        return FindComponents(
            components, views[0], work, [&](std::string_view key, size_t place, size_t size) {
              COPPICE_RETURN_IF_ERROR(writer.MakeRoom(key.size() + kCellOverheadBytes));
              auto& listed = *writer.page().mutable_components();
              if (place == 0 || listed.empty()) listed.Add()->set_size(size);
              listed.rbegin()->add_keys(key.data(), key.size());
              return absl::OkStatus();
            });
      });
}

absl::Status WriteChange(const Entry* before, const Entry* after,
                         PageWriter<v1::DiffResponse>& writer) {
  const std::string_view key = (before ? before : after)->key();
  const auto type = !before  ? v1::Change::TYPE_ADDED
                    : !after ? v1::Change::TYPE_REMOVED
                             : v1::Change::TYPE_CHANGED;
  const auto size = [](const Entry* entry) { return entry ? entry->value().size() : 0; };
  const auto write = [&](const Entry* old, const Entry* young, bool more) {
    COPPICE_RETURN_IF_ERROR(
        writer.MakeRoom(2 * kResultOverheadBytes + key.size() + size(old) + size(young)));
    v1::Change& change = *writer.page().add_changes();
    change.set_type(type);
    change.set_key(key.data(), key.size());
    if (old != nullptr) FillValue(*old, *change.mutable_before());
    if (young != nullptr) FillValue(*young, *change.mutable_after());
    change.set_more(more);
    return absl::OkStatus();
  };
  if (size(before) + size(after) <= kMaxRowBytes) return write(before, after, false);
  COPPICE_RETURN_IF_ERROR(write(before, nullptr, true));
  return write(nullptr, after, false);
}

void Compare(Engine& engine, const v1::DiffRequest& request, Exchange& exchange) {
  absl::StatusOr<KeyRange> range = ToRange(request.range());
  if (!range.ok()) return exchange.Fail(range.status());
  StreamFromViews<v1::DiffResponse>(
      engine, exchange, {KeyspaceName(request.before()), KeyspaceName(request.after())},
      [range = *std::move(range)](std::span<const View> views, auto& writer,
                                  const query::Work& work) {
        return query::Diff(views[0], views[1], range, work,
                           [&](const Entry* before, const Entry* after) {
                             return WriteChange(before, after, writer);
                           });
      });
}

void AddIndex(Engine& engine, const v1::CreateIndexRequest& request, Exchange& exchange) {
  const absl::StatusOr<JsonPath> path = query::ParsePath(request.field());
  if (!path.ok()) return exchange.Fail(path.status());
  const IndexDefinition definition{request.name(), *path};
  const absl::Status started =
      engine.long_calls().Start(exchange.abandoned(), [&, definition](const query::Work& work) {
        AnswerWith<v1::CreateIndexResponse>(
            exchange,
            [&](IndexCreated created, auto& response) {
              response.set_revision(created.revision);
              FillIndex(definition, created.entries, *response.mutable_index());
            })(CreateIndex(engine.database(), KeyspaceName(request.keyspace()), definition,
                           work.scheduler, work.stop));
      });
  if (!started.ok()) exchange.Fail(started);
}

void RemoveIndex(Engine& engine, const v1::DropIndexRequest& request, Exchange& exchange) {
  engine.database().Submit(
      DropIndex{KeyspaceName(request.keyspace()), request.name()},
      AnswerWith<v1::DropIndexResponse>(
          exchange, [](Revision revision, auto& response) { response.set_revision(revision); }));
}

void ShowIndexes(Engine& engine, const v1::ListIndexesRequest& request, Exchange& exchange) {
  engine.database().Submit(
      ListIndexes{KeyspaceName(request.keyspace())},
      AnswerWith<v1::ListIndexesResponse>(exchange, [](const auto& indexes, auto& response) {
        for (const FieldIndex& index : indexes)
          FillIndex(*index.definition, index.members.size(), *response.add_indexes());
      }));
}

}  // namespace

void AddQueryService(Routes& routes, const AfterRecovery<Engine>& engine) {
  routes.Add("coppice.v1.Query.Run", engine, RunQuery);
  routes.Add("coppice.v1.Query.Components", engine, Components);
  routes.Add("coppice.v1.Keyspaces.Diff", engine, Compare);
  routes.Add("coppice.v1.Query.CreateIndex", engine, AddIndex).may_take_long = true;
  routes.Add("coppice.v1.Query.DropIndex", engine, RemoveIndex);
  routes.Add("coppice.v1.Query.ListIndexes", engine, ShowIndexes);
}

}  // namespace coppice::server
