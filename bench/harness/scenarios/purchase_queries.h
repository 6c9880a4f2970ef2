// The queries over purchases, and their wording for each contestant.
#pragma once

#include <fmt/format.h>

#include <array>
#include <string>
#include <string_view>
#include <vector>

#include "absl/strings/str_replace.h"

namespace coppice::bench {

// A query is asked once, and then again after each of this many rewrites of some keys.
constexpr size_t kRewrites = 3;

enum class Dialect {
  kCoppice,
  // DuckDB, on a table with typed columns.
  kColumns,
  // DuckDB, on JSON text, as most people write it: `value ->> path` for each field.
  kArrows,
  // DuckDB, on JSON text, as its manual advises for speed: all fields are extracted in one call.
  kOneExtraction,
  kSqlite,
};

struct PurchaseQuery {
  struct Field {
    std::string_view path;
    std::string_view duckdb_type;
  };

  std::string_view name;
  // Has each field's path in braces, and also {from} and {constant}.
  std::string_view pattern;
  std::vector<Field> fields;
  // For the first time that it is asked, and each later one.
  std::array<std::string_view, kRewrites + 1> constants;

  [[nodiscard]] std::string Text(Dialect dialect, size_t rewrites,
                                 std::string_view table = "") const {
    std::vector<std::pair<std::string, std::string>> parts = {
        {"{from}", From(dialect, table)}, {"{constant}", std::string(constants[rewrites])}};
    for (size_t i = 0; i < fields.size(); ++i) {
      parts.emplace_back(fmt::format("{{{}}}", fields[i].path), FieldText(dialect, i));
    }
    return absl::StrReplaceAll(std::string(pattern), parts);
  }

 private:
  [[nodiscard]] std::string From(Dialect dialect, std::string_view table) const {
    if (dialect == Dialect::kCoppice) return "";
    if (dialect != Dialect::kOneExtraction) return fmt::format("FROM {}", table);
    std::vector<std::string> paths;
    paths.reserve(fields.size());
    for (const Field& field : fields) paths.push_back(fmt::format("'$.{}'", field.path));
    return fmt::format("FROM (SELECT json_extract_string(value, [{}]) AS fields FROM {})",
                       fmt::join(paths, ", "), table);
  }

  [[nodiscard]] std::string FieldText(Dialect dialect, size_t index) const {
    const Field& field = fields[index];
    switch (dialect) {
      case Dialect::kArrows:
        return fmt::format("(value ->> '$.{}')::{}", field.path, field.duckdb_type);
      case Dialect::kOneExtraction:
        return fmt::format("fields[{}]::{}", index + 1, field.duckdb_type);
      case Dialect::kSqlite:
        return fmt::format("(value ->> '$.{}')", field.path);
      default:
        return std::string(field.path);
    }
  }
};

inline PurchaseQuery GroupByQuery() {
  return {"Group-by",
          "SELECT {customer.address.country}, count(*), sum({total}) {from} "
          "WHERE {total} > {constant} GROUP BY 1 ORDER BY 1",
          {{"customer.address.country", "VARCHAR"}, {"total", "DOUBLE"}},
          {"200", "150", "300", "250"}};
}

inline PurchaseQuery TopTenQuery() {
  return {
      "Top ten",
      "SELECT {id}, {customer.name}, {total} {from} "
      "WHERE {status} = {constant} ORDER BY 3 DESC, 1 LIMIT 10",
      {{"id", "BIGINT"}, {"customer.name", "VARCHAR"}, {"total", "DOUBLE"}, {"status", "VARCHAR"}},
      {"'paid'", "'shipped'", "'open'", "'cancelled'"}};
}

inline PurchaseQuery CountDistinctQuery() {
  return {"Count distinct",
          "SELECT count(DISTINCT {customer.email}) {from} WHERE {total} > {constant}",
          {{"customer.email", "VARCHAR"}, {"total", "DOUBLE"}},
          {"200", "150", "300", "250"}};
}

}  // namespace coppice::bench
