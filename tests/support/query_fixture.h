// A fixture for tests that store JSON documents, index them and query them.
#pragma once

#include <fmt/core.h>

#include <string>
#include <variant>
#include <vector>

#include "storage/base/status_macros.h"
#include "storage/operations/keyspaces/indexes.h"
#include "storage/operations/keyspaces/open_views.h"
#include "storage/query/execute/execution.h"
#include "storage/query/sql/field_path.h"
#include "storage/query/sql/parser.h"
#include "tests/support/durable_fixture.h"

namespace coppice::testing {

using Cell = std::variant<std::monostate, int64_t, double, std::string>;
using Table = std::vector<std::vector<Cell>>;

class QueryFixture : public DurableFixture {
 protected:
  static View ViewOf(Database& database, std::string_view keyspace = kDefaultKeyspace) {
    return Must(database.Run(OpenViews{{keyspace}})).at(0);
  }
  static absl::StatusOr<View> TryViewOf(Database& database, std::string_view keyspace) {
    COPPICE_ASSIGN_OR_RETURN(const std::vector<View> views, database.Run(OpenViews{{keyspace}}));
    return views.front();
  }

  static absl::StatusOr<Table> Select(const View& view, std::string_view text,
                                      const query::Work& work) {
    COPPICE_ASSIGN_OR_RETURN(const auto query, query::ParseQuery(text));
    Table table;
    COPPICE_RETURN_IF_ERROR(query::Execute(*query, view, work, [&](std::span<const Value> values) {
      std::vector<Cell>& row = table.emplace_back(values.size());
      for (size_t i = 0; i < values.size(); ++i) {
        if (values[i].is_text()) row[i] = std::string(values[i].text);
        if (values[i].is_integer()) row[i] = values[i].integer;
        if (values[i].type == Value::Type::kReal) row[i] = values[i].real;
      }
      return absl::OkStatus();
    }));
    return table;
  }
  absl::StatusOr<Table> Select(std::string_view text) {
    return Select(ViewOf(database), text, {scheduler, memory});
  }
  Cell Single(std::string_view text) { return Must(Select(text)).at(0).at(0); }

  static std::string PlanOf(const View& view, std::string_view text) {
    std::string plan;
    for (const std::string& line : query::Explain(*Must(query::ParseQuery(text)), view, 1)) {
      plan += line + "\n";
    }
    return plan;
  }

  void Index(Database& target, const std::string& field,
             std::string_view keyspace = kDefaultKeyspace) {
    Must(CreateIndex(target, keyspace, {field, Must(query::ParsePath(field))}, scheduler));
  }

  // Keys 100000, 100001...
  static void PutDocuments(Database& target, size_t count,
                           const std::function<std::string(size_t)>& document) {
    for (size_t first = 0; first < count; first += 1000) {
      std::deque<std::string> texts;
      std::vector<Step> steps;
      for (size_t i = first; i < std::min(count, first + 1000); ++i) {
        const std::string& key = texts.emplace_back(std::to_string(100'000 + i));
        steps.push_back(PutStep(key, texts.emplace_back(document(i))));
      }
      Must(Transact(target, steps));
    }
  }

  query::MemoryPool memory;
  Database database{scheduler, options.database};
};

}  // namespace coppice::testing
