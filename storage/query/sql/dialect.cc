#include "storage/query/sql/dialect.h"

#include <functional>

#include "storage/query/sql/text.h"

namespace coppice::query {
namespace {

// Returns the row whose `name_of` is the token, or null.
template <class TableRow, size_t kSize, class NameOf = std::identity>
const TableRow* FindInTable(const std::array<TableRow, kSize>& table, std::string_view token,
                            NameOf name_of = {}) {
  for (const TableRow& row : table) {
    if (EqualsIgnoringCase(token, std::invoke(name_of, row))) return &row;
  }
  return nullptr;
}

}  // namespace

bool IsKeyword(std::string_view token) { return FindInTable(kKeywords, token) != nullptr; }

bool IsPredicateKeyword(std::string_view token) {
  return FindInTable(kPredicateKeywords, token) != nullptr;
}

const InfixOperator* FindInfixOperator(std::string_view token) {
  return FindInTable(kInfixOperators, token, &InfixOperator::spelling);
}

const SqlFunction* FindSqlFunction(std::string_view token) {
  return FindInTable(kSqlFunctions, token, &SqlFunction::name);
}

const BuiltInColumn* FindBuiltInColumn(std::string_view token) {
  return FindInTable(kBuiltInColumns, token, &BuiltInColumn::name);
}

}  // namespace coppice::query
