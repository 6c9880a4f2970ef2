#include "storage/query/sql/parser.h"

#include <absl/container/flat_hash_set.h>
#include <fmt/core.h>

#include <string>
#include <utility>
#include <vector>

#include "scheduler/out_of_memory.h"
#include "storage/base/limits.h"
#include "storage/base/status_macros.h"
#include "storage/query/sql/expression_builder.h"
#include "storage/query/sql/expression_parser.h"
#include "storage/query/sql/lexer.h"

namespace coppice::query {
namespace {

// Parses the clauses of a statement, and leaves the expressions in them to an ExpressionParser.
class QueryParser {
 public:
  QueryParser(Query& query, std::span<const Value> parameters)
      : query_(query),
        lexer_(query.text),
        builder_(lexer_, query),
        expressions_(lexer_, builder_, parameters),
        parameters_given_(parameters.size()) {}

  absl::Status Parse() {
    COPPICE_RETURN_IF_ERROR(ParseSelect());
    COPPICE_RETURN_IF_ERROR(ParseFrom());
    COPPICE_RETURN_IF_ERROR(ParseWhere());

    // WHERE sees no aliases, GROUP BY sees those without aggregates, and later clauses see all.
    DefineAliasesWithoutAggregates();
    COPPICE_RETURN_IF_ERROR(ParseGroupBy());
    DefineAllAliases();

    COPPICE_RETURN_IF_ERROR(ParseHaving());
    COPPICE_RETURN_IF_ERROR(ParseOrderBy());
    COPPICE_RETURN_IF_ERROR(ParseLimitAndOffset());
    COPPICE_RETURN_IF_ERROR(ParseEnd());
    return CheckAllParametersUsed();
  }

 private:
  using ItemParser = absl::Status (QueryParser::*)();

  // The clauses. Each but SELECT does nothing if the query does not have it.

  absl::Status ParseSelect() {
    COPPICE_RETURN_IF_ERROR(lexer_.Expect("SELECT"));
    query_.distinct = lexer_.TryTake("DISTINCT");
    return ParseCommaSeparated(&QueryParser::ParseResultColumn);
  }

  absl::Status ParseFrom() {
    if (!TryBeginClause("FROM")) return absl::OkStatus();
    COPPICE_ASSIGN_OR_RETURN(query_.keyspace, ParseKeyspaceName());
    return absl::OkStatus();
  }

  absl::Status ParseWhere() {
    if (!TryBeginClause("WHERE")) return absl::OkStatus();
    COPPICE_ASSIGN_OR_RETURN(query_.where, expressions_.Parse());
    return CheckNoAggregate("WHERE", *query_.where);
  }

  absl::Status ParseGroupBy() {
    if (!TryBeginClause("GROUP BY")) return absl::OkStatus();
    COPPICE_RETURN_IF_ERROR(lexer_.Expect("BY"));
    return ParseCommaSeparated(&QueryParser::ParseGroupKey);
  }

  absl::Status ParseHaving() {
    const Token keyword = lexer_.token();
    if (!TryBeginClause("HAVING")) return absl::OkStatus();
    COPPICE_ASSIGN_OR_RETURN(query_.having, expressions_.Parse());
    if (query_.is_grouped()) return absl::OkStatus();
    return lexer_.ErrorAt(keyword.text, "HAVING needs GROUP BY or an aggregate; use WHERE");
  }

  absl::Status ParseOrderBy() {
    if (!TryBeginClause("ORDER BY")) return absl::OkStatus();
    COPPICE_RETURN_IF_ERROR(lexer_.Expect("BY"));
    return ParseCommaSeparated(&QueryParser::ParseSortKey);
  }

  // As in SQLite, a negative LIMIT or OFFSET is the same as none.
  absl::Status ParseLimitAndOffset() {
    if (!TryBeginClause("LIMIT")) return absl::OkStatus();
    COPPICE_ASSIGN_OR_RETURN(const int64_t limit, ParseWholeNumber());
    if (limit >= 0) query_.limit = limit;

    if (!TryBeginClause("OFFSET")) return absl::OkStatus();
    COPPICE_ASSIGN_OR_RETURN(const int64_t offset, ParseWholeNumber());
    if (offset >= 0) query_.offset = offset;
    return absl::OkStatus();
  }

  absl::Status ParseEnd() {
    if (lexer_.TryTake(";")) could_come_next_.clear();
    if (lexer_.At(Token::Kind::kEnd)) return absl::OkStatus();
    if (could_come_next_.empty()) return lexer_.ExpectedError("the end");
    return lexer_.ExpectedError(could_come_next_ + "or the end");
  }

  // The parts of the clauses.

  absl::Status ParseResultColumn() {
    const Token first = lexer_.token();
    if (lexer_.TryTake("*")) {
      COPPICE_ASSIGN_OR_RETURN(const Expression* key, builder_.Make(Op::kKey, {}, first));
      AddColumn("_key", key);
      COPPICE_ASSIGN_OR_RETURN(const Expression* value, builder_.Make(Op::kValue, {}, first));
      AddColumn("_value", value);
      return absl::OkStatus();
    }

    COPPICE_ASSIGN_OR_RETURN(const Expression* expression, expressions_.Parse());
    const bool has_alias = lexer_.At("AS") || lexer_.AtName();
    if (!has_alias) {
      AddColumn(DefaultColumnName(first), expression);
      return absl::OkStatus();
    }

    COPPICE_ASSIGN_OR_RETURN(const std::string alias, ParseAlias());
    aliases_.push_back({.name = alias, .expression = expression});
    AddColumn(alias, expression);
    return absl::OkStatus();
  }

  // A column without an alias is named by the text of its expression, which began at `first`.
  std::string DefaultColumnName(const Token& first) const {
    const std::string_view source = lexer_.TextSince(first);
    const bool is_one_quoted_name = first.kind == Token::Kind::kQuotedName && source == first.text;
    return is_one_quoted_name ? first.Unquoted() : std::string(source);
  }

  absl::StatusOr<std::string> ParseAlias() {
    lexer_.TryTake("AS");
    if (!lexer_.AtName() && !lexer_.At(Token::Kind::kString)) {
      return lexer_.ExpectedError("a name for the column");
    }
    return lexer_.Take().Unquoted();
  }

  // A row is also a JSON object, so a repeated name is made unique: `a`, `a:1`, `a:2`.
  void AddColumn(const std::string& name, const Expression* expression) {
    std::string unique_name = name;
    for (int copy = 1; column_names_.contains(unique_name); ++copy) {
      unique_name = fmt::format("{}:{}", name, copy);
    }
    column_names_.insert(unique_name);
    query_.columns.push_back({.name = std::move(unique_name), .expression = expression});
  }

  absl::StatusOr<std::string> ParseKeyspaceName() {
    if (lexer_.token().is_quoted()) return lexer_.Take().Unquoted();
    if (!lexer_.AtName() && !lexer_.At(Token::Kind::kNumber)) {
      return lexer_.ExpectedError("a keyspace");
    }

    // Tokens that touch make up one name, so that `before-migration` needs no quotes.
    const Token first = lexer_.Take();
    while (lexer_.TouchesPreviousToken() && !lexer_.At(Token::Kind::kEnd) && !lexer_.At(";")) {
      lexer_.Take();
    }
    return std::string(lexer_.TextSince(first));
  }

  absl::Status ParseGroupKey() {
    COPPICE_ASSIGN_OR_RETURN(const Expression* key, ParseExpressionOrColumnNumber());
    COPPICE_RETURN_IF_ERROR(CheckNoAggregate("GROUP BY", *key));
    query_.group_by.push_back(key);
    return absl::OkStatus();
  }

  absl::Status ParseSortKey() {
    // This is read first, because an aggregate in the key would itself make the query grouped.
    const bool was_grouped = query_.is_grouped();
    COPPICE_ASSIGN_OR_RETURN(const Expression* key, ParseExpressionOrColumnNumber());
    if (!was_grouped) COPPICE_RETURN_IF_ERROR(CheckNoAggregate("without GROUP BY, ORDER BY", *key));

    const bool descending = lexer_.At("DESC");
    if (descending || lexer_.At("ASC")) lexer_.Take();
    query_.order_by.push_back({.expression = key, .descending = descending});
    return absl::OkStatus();
  }

  // An integer that stands alone means the result's column of that number, counted from 1.
  ExpressionOrError ParseExpressionOrColumnNumber() {
    const Token first = lexer_.token();
    COPPICE_ASSIGN_OR_RETURN(const Expression* expression, expressions_.Parse());
    const bool is_one_number =
        first.kind == Token::Kind::kNumber && lexer_.TextSince(first) == first.text;
    if (!is_one_number || !expression->literal.is_integer()) return expression;

    const size_t number = expression->literal.integer;
    if (number < 1 || number > query_.columns.size()) {
      return lexer_.ErrorAt(first.text, fmt::format("expected a column's number, from 1 to {}",
                                                    query_.columns.size()));
    }
    return query_.columns[number - 1].expression;
  }

  // Any constant expression will do, such as `?` or `2 * 5`.
  absl::StatusOr<int64_t> ParseWholeNumber() {
    const Token first = lexer_.token();
    COPPICE_ASSIGN_OR_RETURN(const Expression* number, expressions_.Parse());
    if (!number->literal.is_integer()) return lexer_.ErrorAt(first.text, "expected a whole number");
    return number->literal.integer;
  }

  // What the clauses share.

  // Takes the first word of the clause's name, if it is next.
  bool TryBeginClause(std::string_view name) {
    const std::string_view first_word = name.substr(0, name.find(' '));
    if (lexer_.TryTake(first_word)) {
      could_come_next_.clear();
      return true;
    }
    NoteCouldComeNext(name);
    return false;
  }

  absl::Status ParseCommaSeparated(ItemParser parse_item) {
    for (size_t count = 0; count < kMaxQueryColumns; ++count) {
      COPPICE_RETURN_IF_ERROR((this->*parse_item)());
      if (!lexer_.TryTake(",")) {
        NoteCouldComeNext("\",\"");
        return absl::OkStatus();
      }
    }
    return lexer_.ErrorAt(lexer_.token().text,
                          fmt::format("a list has at most {} items", kMaxQueryColumns));
  }

  void NoteCouldComeNext(std::string_view what) { could_come_next_.append(what).append(", "); }

  void DefineAliasesWithoutAggregates() {
    for (const auto& [name, expression] : aliases_) {
      if (!expression->has_aggregate) expressions_.DefineAlias(name, expression);
    }
  }

  void DefineAllAliases() {
    for (const auto& [name, expression] : aliases_) expressions_.DefineAlias(name, expression);
  }

  absl::Status CheckNoAggregate(std::string_view clause, const Expression& expression) const {
    if (!expression.has_aggregate) return absl::OkStatus();
    return lexer_.ErrorAt(expression.source, fmt::format("{} cannot have an aggregate", clause));
  }

  absl::Status CheckAllParametersUsed() const {
    if (expressions_.parameters_used() == parameters_given_) return absl::OkStatus();
    return absl::InvalidArgumentError(
        fmt::format("{} parameters were given, but the query has a ? for {}", parameters_given_,
                    expressions_.parameters_used()));
  }

  Query& query_;
  Lexer lexer_;
  ExpressionBuilder builder_;
  ExpressionParser expressions_;
  const size_t parameters_given_;
  // The columns that have an alias, under that alias as it was written.
  std::vector<Query::Column> aliases_;
  absl::flat_hash_set<std::string> column_names_;
  // All that was looked for in vain at the current token, such as `",", FROM, WHERE, `. ParseEnd
  // lists it in its error.
  std::string could_come_next_;
};

}  // namespace

absl::StatusOr<std::unique_ptr<Query>> ParseQuery(std::string_view text,
                                                  std::span<const Value> parameters) {
  COPPICE_RETURN_IF_ERROR(CheckSize("query", text, kMaxQueryBytes));
  auto query = std::make_unique<Query>();
  query->text = text;
  COPPICE_RETURN_IF_ERROR(
      RefuseIfOutOfMemory([&] { return QueryParser(*query, parameters).Parse(); }));
  return query;
}

}  // namespace coppice::query
