// Random documents and queries for testing cached columns. Most fields keep to one type, so that
// the vector forms are reached, and each type has its awkward values.
#pragma once

#include <fmt/core.h>

#include <cstdint>
#include <initializer_list>
#include <random>
#include <string>

namespace coppice::testing {

class RandomColumns {
 public:
  explicit RandomColumns(uint64_t seed) : random_(seed) {}

  size_t Pick(size_t count) { return random_() % count; }

  std::string Document() {
    if (Pick(40) == 0) return OneOf({"", "plain", "7", R"({"small":1)", "{}"});
    std::string json = "{";
    const auto add = [&](const char* name, const std::string& value) {
      if (Pick(12) > 0) json += fmt::format(R"("{}":{},)", name, value);
    };
    add("small", Small());
    add("wide", Pick(60) == 0 ? Extreme() : std::to_string(Pick(100'000)));
    add("real", Real());
    add("number", Pick(2) == 0 ? Small() : Real());
    add("word", Word());
    add("name", fmt::format(R"("{}n")", Pick(3000)));
    add("any", Anything());
    return json + fmt::format(R"("list":[{}]}})", Small());
  }

  std::string Query() {
    const std::string where = Pick(5) == 0 ? "" : " WHERE " + Condition(2);
    const std::string limit = OneOf({"", "", " LIMIT 1", " LIMIT 5", " LIMIT 20 OFFSET 7"});
    switch (Pick(6)) {
      case 0:
        return "SELECT _key, " + Term(2) + " WHERE " + Condition(0) + " AND " + Condition(2) +
               OneOf({"", " ORDER BY _key DESC"}) + limit;
      case 1:
        // Which of the rows past a LIMIT have their columns evaluated is left open. So none fails.
        return "SELECT _key, " + Field() + where + " ORDER BY " + Term(1) + OneOf({"", " DESC"}) +
               (Pick(3) == 0 ? ", " + Term(1) : "") + limit;
      case 2:
        return "SELECT DISTINCT " + Field() + ", " + Term(1) + where + limit;
      case 3:
        return "SELECT " + Aggregate() + ", " + Aggregate() + OneOf({"", ", _key"}) + where;
      default:
        return "SELECT " + Term(1) + ", " + Aggregate() + ", " + Aggregate() +
               OneOf({"", "", ", word", ", wide", ", _key"}) + where + " GROUP BY 1" +
               OneOf({"", "", ", word", ", small"}) + OneOf({"", " HAVING count(*) > 1"}) +
               OneOf({"", " ORDER BY 2 DESC"}) + limit;
    }
  }

 private:
  std::string OneOf(std::initializer_list<const char*> choices) {
    return choices.begin()[Pick(choices.size())];
  }

  std::string Small() { return std::to_string(static_cast<int>(Pick(9)) - 3); }
  std::string Extreme() {
    return OneOf({"9007199254740992", "9007199254740993", "-9007199254740993",
                  "9223372036854775807", "-9223372036854775808"});
  }
  std::string Real() {
    if (Pick(3) > 0) return fmt::format("{}.{}", Small(), Pick(10));
    return OneOf(
        {"0.0", "-0.0", "2.0", "1e308", "-1e308", "1e999", "1e-300", "9007199254740992.0"});
  }
  std::string Word() { return OneOf({R"("ab")", R"("Ab")", R"("")", R"("2")", R"("a\u0000é")"}); }
  std::string Anything() {
    if (Pick(500) == 0) return '"' + std::string(20'000, 'x') + '"';
    if (Pick(4) == 0) return OneOf({"null", "true", "[1, 2]", R"({"a":1})"});
    if (Pick(3) == 0) return Word();
    return Pick(2) == 0 ? Small() : Real();
  }

  std::string Field() {
    if (Pick(15) == 0) return OneOf({"_key", "_size", "_revision", "missing"});
    return OneOf({"small", "wide", "real", "number", "word", "name", "any", "list[0]"});
  }
  std::string Literal() {
    return OneOf({"0", "1", "2", "-1", "2.0", "0.5", "50000", "NULL", "'ab'", "'2'", "'15'",
                  "9007199254740993", "9007199254740992.0", "1e999"});
  }

  std::string Term(int depth) {
    if (depth == 0 || Pick(2) == 0) return Field();
    switch (Pick(6)) {
      case 0:
        return OneOf({"lower(", "length(", "abs(", "round("}) + Term(depth - 1) + ")";
      case 1:
        return "coalesce(" + Term(depth - 1) + ", " + Operand(depth - 1) + ")";
      case 2:
        return "(" + Condition(0) + ")";
      default:
        return "(" + Term(depth - 1) + OneOf({" + ", " - ", " * ", " / ", " % ", " || "}) +
               Operand(depth - 1) + ")";
    }
  }
  std::string Operand(int depth) { return Pick(2) == 0 ? Literal() : Term(depth); }

  std::string Condition(int depth) {
    if (depth > 0 && Pick(3) > 0) {
      return OneOf({"(", "(", "NOT ("}) + Condition(depth - 1) + OneOf({" AND ", " OR "}) +
             Condition(depth - 1) + ")";
    }
    switch (Pick(9)) {
      case 0:
        return Term(1) + OneOf({" IS NULL", " IS NOT NULL", " IS TRUE", " LIKE '%b'", ""});
      case 1:
        return Term(1) + OneOf({" IN (", " NOT IN ("}) + Operand(0) + ", " + Literal() + ")";
      case 2:
        return Term(1) + OneOf({" BETWEEN ", " NOT BETWEEN "}) + Operand(0) + " AND " + Operand(0);
      case 3:
        return "_key" + OneOf({" LIKE '1%'", " < '4'", " >= '7'", " BETWEEN '2' AND '5'"});
      default:
        return Term(1) + OneOf({" = ", " != ", " < ", " <= ", " > ", " >= ", " IS "}) + Operand(1);
    }
  }

  std::string Aggregate() {
    if (Pick(6) == 0) return "count(*)";
    return OneOf({"count(", "sum(", "avg(", "min(", "max("}) + OneOf({"", "", "DISTINCT "}) +
           Term(1) + ")";
  }

  std::mt19937_64 random_;
};

}  // namespace coppice::testing
