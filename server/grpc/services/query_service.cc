// The Query service: queries and connected components, which stream their answers from long calls.
// Its calls for indexes are in index_handlers.cc.
#include <fmt/core.h>

#include <algorithm>
#include <span>
#include <utility>
#include <vector>

#include "coppice/v1/query.pb.h"
#include "server/engine/engine.h"
#include "server/grpc/services/diff_handler.h"
#include "server/grpc/services/index_handlers.h"
#include "server/grpc/services/page_writer.h"
#include "server/grpc/services/services.h"
#include "server/grpc/services/translate.h"
#include "storage/base/limits.h"
#include "storage/base/status_macros.h"
#include "storage/query/components.h"
#include "storage/query/execute/execution.h"
#include "storage/query/sql/field_path.h"
#include "storage/query/sql/parser.h"

namespace coppice::server {
namespace {

using QueryWriter = PageWriter<v1::QueryResponse>;
using ComponentsWriter = PageWriter<v1::ComponentsResponse>;

// What a page allows for the encoding of a cell, a line of a plan or a key, on top of its text.
constexpr size_t kCellOverheadBytes = 16;
static_assert(kMaxRowBytes + 2 * kMaxQueryColumns * kCellOverheadBytes < kMaxAnswerBytes);

// A cell that has nothing set is NULL. A text points into the cell.
Value ToValue(const v1::Cell& cell) {
  if (cell.has_text()) return Value::Text(cell.text());
  if (cell.has_integer()) return Value::Integer(cell.integer());
  if (cell.has_real()) return Value::Real(cell.real());
  return Value();
}

void FillCell(const Value& value, v1::Cell& cell) {
  if (value.is_text()) {
    cell.set_text(value.text.data(), value.text.size());
  } else if (value.is_integer()) {
    cell.set_integer(value.integer);
  } else if (!value.is_null()) {
    cell.set_real(value.real);
  }
}

// Only the first page has the names of the columns.
absl::Status WriteColumnNames(const query::Query& query, QueryWriter& writer) {
  for (const query::Query::Column& column : query.columns) writer.page().add_columns(column.name);
  // The page is empty as far as the writer knows, so this only counts the names.
  return writer.MakeRoom(writer.page().ByteSizeLong());
}

absl::Status WritePlan(const query::Query& query, const View& view, const query::Work& work,
                       QueryWriter& writer) {
  for (const std::string& line :
       query::Explain(query, view, work.scheduler.threads(), work.columns)) {
    COPPICE_RETURN_IF_ERROR(writer.MakeRoom(line.size() + kCellOverheadBytes));
    writer.page().add_plan(line);
  }
  return absl::OkStatus();
}

absl::Status WriteRow(std::span<const Value> cells, QueryWriter& writer) {
  size_t bytes = 0;
  for (const Value& cell : cells) bytes += kCellOverheadBytes + cell.text.size();
  COPPICE_RETURN_IF_ERROR(writer.MakeRoom(bytes));

  v1::QueryRow& row = *writer.page().add_rows();
  for (const Value& cell : cells) FillCell(cell, *row.add_cells());
  return absl::OkStatus();
}

absl::Status WriteRows(const query::Query& query, const View& view, const query::Work& work,
                       QueryWriter& writer) {
  const auto write_row = [&](std::span<const Value> cells) { return WriteRow(cells, writer); };
  return query::Execute(query, view, work, write_row);
}

void HandleQuery(Engine& engine, const v1::QueryRequest& request, Exchange& exchange) {
  std::vector<Value> parameters(request.parameters_size());
  std::ranges::transform(request.parameters(), parameters.begin(), ToValue);
  auto parsed = query::ParseQuery(request.text(), parameters);
  if (!parsed.ok()) {
    exchange.Fail(parsed.status());
    return;
  }

  // A keyspace that the query's text names overrides the request's. The route's rule cannot see
  // that, so the check is made here.
  const auto& named_keyspace = (*parsed)->keyspace;
  const std::string_view keyspace =
      named_keyspace ? *named_keyspace : KeyspaceName(request.keyspace());
  const absl::Status allowed = exchange.grant().CheckKeyspace(Role::kRead, keyspace);
  if (!allowed.ok()) {
    exchange.Fail(allowed);
    return;
  }

  auto write = [query = *std::move(parsed), explain = request.explain()](
                   std::span<const View> views, QueryWriter& writer, const query::Work& work) {
    COPPICE_RETURN_IF_ERROR(WriteColumnNames(*query, writer));
    if (explain) return WritePlan(*query, views.front(), work, writer);
    return WriteRows(*query, views.front(), work, writer);
  };
  StreamFromViews<v1::QueryResponse>(engine, exchange, {keyspace}, std::move(write));
}

absl::StatusOr<query::ComponentsQuery> ToComponentsQuery(const v1::ComponentsRequest& request) {
  if (request.links().empty() || std::cmp_greater(request.links_size(), kMaxIndexes)) {
    return absl::InvalidArgumentError(
        fmt::format("give from 1 to {} fields to link by", kMaxIndexes));
  }

  query::ComponentsQuery components{.min_size = request.min_size()};
  COPPICE_ASSIGN_OR_RETURN(components.range, ToRange(request.range()));
  for (const std::string& link : request.links()) {
    COPPICE_ASSIGN_OR_RETURN(JsonPath path, query::ParsePath(link));
    components.links.push_back(std::move(path));
  }
  return components;
}

// `place` is the key's index within its component, which has `component_size` keys.
absl::Status WriteComponentKey(std::string_view key, size_t place, size_t component_size,
                               ComponentsWriter& writer) {
  COPPICE_RETURN_IF_ERROR(writer.MakeRoom(key.size() + kCellOverheadBytes));

  // A component that goes on from the page before is listed again in this one.
  auto& components = *writer.page().mutable_components();
  if (place == 0 || components.empty()) components.Add()->set_size(component_size);
  components.rbegin()->add_keys(key.data(), key.size());
  return absl::OkStatus();
}

void HandleComponents(Engine& engine, const v1::ComponentsRequest& request, Exchange& exchange) {
  absl::StatusOr<query::ComponentsQuery> components = ToComponentsQuery(request);
  if (!components.ok()) {
    exchange.Fail(components.status());
    return;
  }

  auto write = [components = *std::move(components)](
                   std::span<const View> views, ComponentsWriter& writer, const query::Work& work) {
    const auto write_key = [&](std::string_view key, size_t place, size_t component_size) {
      return WriteComponentKey(key, place, component_size, writer);
    };
    return query::FindComponents(components, views.front(), work, write_key);
  };
  StreamFromViews<v1::ComponentsResponse>(engine, exchange, {KeyspaceName(request.keyspace())},
                                          std::move(write));
}

}  // namespace

void AddQueryService(Routes& routes, const AfterRecovery<Engine>& engine) {
  ServiceRoutes queries(routes, "coppice.v1.Query", engine);
  queries.Add("Run", HandleQuery);
  queries.Add("Components", HandleComponents);
  Route& create_index = queries.Add("CreateIndex", HandleCreateIndex);
  create_index.may_take_long = true;
  queries.Add("DropIndex", HandleDropIndex);
  queries.Add("ListIndexes", HandleListIndexes);

  // A diff is a long call like a query, so it needs the engine, which the rest of its service
  // lacks.
  ServiceRoutes keyspaces(routes, "coppice.v1.Keyspaces", engine);
  keyspaces.Add("Diff", HandleDiff);
}

}  // namespace coppice::server
