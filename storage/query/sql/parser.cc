#include "storage/query/sql/parser.h"

#include <absl/container/flat_hash_set.h>
#include <absl/strings/ascii.h>
#include <fmt/core.h>

#include <utility>

#include "scheduler/out_of_memory.h"
#include "storage/base/limits.h"
#include "storage/base/status_macros.h"
#include "storage/query/sql/expression_parser.h"

namespace coppice::query {
namespace {

class QueryParser {
 public:
  QueryParser(Query& query, std::span<const Value> parameters)
      : query_(query),
        lexer_(query.text),
        expressions_(lexer_, query, parameters),
        parameters_(parameters.size()) {}

  absl::Status Parse() {
    COPPICE_RETURN_IF_ERROR(lexer_.Expect("SELECT"));
    query_.distinct = lexer_.Take("DISTINCT");
    COPPICE_RETURN_IF_ERROR(ParseEach(&QueryParser::ParseColumn));
    if (TakeClause("FROM")) COPPICE_RETURN_IF_ERROR(ParseKeyspace());
    if (TakeClause("WHERE")) {
      COPPICE_ASSIGN_OR_RETURN(query_.where, ParsePlain("WHERE", expressions_.Parse()));
    }
    UseAliases(/*with_aggregates=*/false);
    if (TakeClause("GROUP BY")) {
      COPPICE_RETURN_IF_ERROR(lexer_.Expect("BY"));
      COPPICE_RETURN_IF_ERROR(ParseEach(&QueryParser::ParseGroupKey));
    }
    UseAliases(/*with_aggregates=*/true);
    if (const Token having = lexer_.token(); TakeClause("HAVING")) {
      COPPICE_ASSIGN_OR_RETURN(query_.having, expressions_.Parse());
      if (!query_.is_grouped())
        return lexer_.Error(having.text, "HAVING needs GROUP BY or an aggregate; use WHERE");
    }
    if (TakeClause("ORDER BY")) {
      COPPICE_RETURN_IF_ERROR(lexer_.Expect("BY"));
      COPPICE_RETURN_IF_ERROR(ParseEach(&QueryParser::ParseSortKey));
    }
    if (TakeClause("LIMIT")) {
      COPPICE_ASSIGN_OR_RETURN(query_.limit, ParseCount(SIZE_MAX));
      if (TakeClause("OFFSET")) {
        COPPICE_ASSIGN_OR_RETURN(query_.offset, ParseCount(0));
      }
    }
    return ParseEnd();
  }

 private:
  // Notes what could have come here, for the error if none of it does.
  bool TakeClause(std::string_view clause) {
    const bool taken = lexer_.Take(clause.substr(0, clause.find(' ')));
    possible_ = taken ? "" : fmt::format("{}{}, ", possible_, clause);
    return taken;
  }

  absl::Status ParseEach(absl::Status (QueryParser::*parse)()) {
    for (size_t count = 1;; ++count) {
      if (count > kMaxQueryColumns) {
        return lexer_.Error(lexer_.token().text,
                            fmt::format("a list has at most {} items", kMaxQueryColumns));
      }
      COPPICE_RETURN_IF_ERROR((this->*parse)());
      if (!lexer_.Take(",")) break;
    }
    possible_ = "\",\", ";
    return absl::OkStatus();
  }

  absl::Status ParseColumn() {
    const Token first = lexer_.token();
    if (lexer_.Take("*")) {
      AddColumn("_key", *expressions_.Make({Op::kKey}, first));
      AddColumn("_value", *expressions_.Make({Op::kValue}, first));
      return absl::OkStatus();
    }
    COPPICE_ASSIGN_OR_RETURN(const Expression* expression, expressions_.Parse());
    const std::string_view source = lexer_.Since(first);
    const bool quoted = first.kind == Token::Kind::kQuotedName && source == first.text;
    std::string name = quoted ? first.Content() : std::string(source);
    if (const bool as = lexer_.Take("AS"); as || lexer_.AtName()) {
      if (!lexer_.AtName() && lexer_.token().kind != Token::Kind::kString)
        return lexer_.Expected("a name for the column");
      name = lexer_.Next().Content();
      aliases_.emplace_back(name, expression);
    }
    AddColumn(name, expression);
    return absl::OkStatus();
  }

  // Names are made unique, since a row is also a JSON object.
  void AddColumn(const std::string& name, const Expression* expression) {
    std::string unique = name;
    for (int copy = 1; !names_.insert(unique).second; ++copy)
      unique = fmt::format("{}:{}", name, copy);
    query_.columns.push_back({std::move(unique), expression});
  }

  // A name such as before-migration needs no quotes.
  absl::Status ParseKeyspace() {
    const Token first = lexer_.token();
    if (first.kind == Token::Kind::kString || first.kind == Token::Kind::kQuotedName) {
      query_.keyspace = lexer_.Next().Content();
      return absl::OkStatus();
    }
    if (!lexer_.AtName() && first.kind != Token::Kind::kNumber)
      return lexer_.Expected("a keyspace");
    do {
      lexer_.Next();
    } while (lexer_.token().text.data() == lexer_.Since(first).end() &&
             !lexer_.token().text.empty() && !lexer_.At(";"));
    query_.keyspace = lexer_.Since(first);
    return absl::OkStatus();
  }

  void UseAliases(bool with_aggregates) {
    for (const auto& [name, expression] : aliases_) {
      if (with_aggregates || !expression->has_aggregate)
        expressions_.aliases.emplace(name, expression);
    }
  }

  ExpressionParser::Parsed ParsePlain(std::string_view clause, ExpressionParser::Parsed parsed) {
    if (!parsed.ok() || !(*parsed)->has_aggregate) return parsed;
    return lexer_.Error((*parsed)->source, fmt::format("{} cannot have an aggregate", clause));
  }

  // A bare number means that column.
  ExpressionParser::Parsed ParseTerm() {
    const Token first = lexer_.token();
    COPPICE_ASSIGN_OR_RETURN(const Expression* term, expressions_.Parse());
    if (first.kind != Token::Kind::kNumber || lexer_.Since(first) != first.text ||
        !term->literal.is_integer())
      return term;
    const size_t index = term->literal.integer - 1;
    if (index < query_.columns.size()) return query_.columns[index].expression;
    return lexer_.Error(
        first.text, fmt::format("expected a column's number, from 1 to {}", query_.columns.size()));
  }

  absl::Status ParseGroupKey() {
    COPPICE_ASSIGN_OR_RETURN(query_.group_by.emplace_back(), ParsePlain("GROUP BY", ParseTerm()));
    return absl::OkStatus();
  }

  absl::Status ParseSortKey() {
    const bool grouped = query_.is_grouped();
    COPPICE_ASSIGN_OR_RETURN(
        const Expression* term,
        grouped ? ParseTerm() : ParsePlain("without GROUP BY, ORDER BY", ParseTerm()));
    query_.order_by.push_back({term, !lexer_.Take("ASC") && lexer_.Take("DESC")});
    return absl::OkStatus();
  }

  absl::StatusOr<size_t> ParseCount(size_t if_negative) {
    const Token first = lexer_.token();
    COPPICE_ASSIGN_OR_RETURN(const Expression* count, expressions_.Parse());
    if (!count->literal.is_integer()) return lexer_.Error(first.text, "expected a whole number");
    return count->literal.integer < 0 ? if_negative : count->literal.integer;
  }

  absl::Status ParseEnd() {
    if (lexer_.Take(";")) possible_.clear();
    if (lexer_.token().kind != Token::Kind::kEnd) {
      return lexer_.Expected(possible_.empty() ? "the end" : possible_ + "or the end");
    }
    if (expressions_.parameters_used() == parameters_) return absl::OkStatus();
    return absl::InvalidArgumentError(
        fmt::format("{} parameters were given, but the query has a ? for {}", parameters_,
                    expressions_.parameters_used()));
  }

  Query& query_;
  Lexer lexer_;
  ExpressionParser expressions_;
  const size_t parameters_;
  std::vector<std::pair<std::string, const Expression*>> aliases_;
  absl::flat_hash_set<std::string> names_;
  std::string possible_;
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
