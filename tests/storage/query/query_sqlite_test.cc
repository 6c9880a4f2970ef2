// Random queries over random documents, against SQLite's answer over `value ->> path`.
#include <sqlite3.h>

#include <cmath>
#include <random>

#include "storage/query/columns/column_cache.h"
#include "tests/support/interleaving.h"
#include "tests/support/query_fixture.h"

namespace coppice::testing {
namespace {

// In our language, and in SQLite's.
struct Sql {
  Sql(const char* both = "") : ours(both), theirs(both) {}  // NOLINT(google-explicit-constructor)
  Sql(std::string ours, std::string theirs) : ours(std::move(ours)), theirs(std::move(theirs)) {}
  friend Sql operator+(const Sql& a, const Sql& b) {
    return {a.ours + b.ours, a.theirs + b.theirs};
  }

  std::string ours;
  std::string theirs;
};

const std::string kLongText(FieldIndex::kTextBytes, 'L');

class Generator {
 public:
  explicit Generator(uint64_t seed) : random_(seed) {}

  std::string Document() {
    if (Pick(12) == 0) {
      return OneOf({"", "plain", "7", "[1,2]", R"({"a":1)", R"({"a":1,})", R"({"a":1} x)",
                    R"({"a":01})", R"({"a":1,"z":tru})", R"({"a":2,"z":"\x"})"});
    }
    std::string json = Pick(4) == 0 ? " {" : "{";
    for (const char* name : {"a", "b", "c", "two words", "a"}) {
      if (Pick(5) > 0) {
        json += fmt::format("\"{}\"{}:{},", name, Pick(9) == 0 ? " " : "", JsonValue());
      }
    }
    return json + fmt::format(R"("u":{{"tags":[{}, {}]}}}})", JsonValue(), JsonValue());
  }

  Sql Query() {
    const bool grouped = Pick(3) == 0;
    const Sql key = Pick(2) == 0 ? Field() : Expression(1);
    const bool has_key = grouped && Pick(4) > 0;
    const bool distinct = Pick(6) == 0;
    Sql sql = Sql(distinct ? "SELECT DISTINCT " : "SELECT ") +
              (grouped ? Aggregate() : Expression(3)) + " AS x, " +
              (has_key ? key : SecondColumn(grouped)) + " AS y" + Sql("", " FROM t");
    if (Pick(5) > 0) sql = sql + " WHERE " + (Pick(2) == 0 ? Condition(2) : Expression(3));
    if (has_key) sql = sql + " GROUP BY 2";
    if (grouped && Pick(3) == 0) sql = sql + " HAVING " + Aggregate() + " > " + Literal();
    if (Pick(2) == 0) {
      sql = sql + " ORDER BY " + (grouped || distinct || Pick(2) == 0 ? Sql("x") : Field()) +
            OneOf({"", " DESC"}) + (grouped || distinct ? ", y" : Sql(", y", ", y, key"));
    }
    return Pick(3) > 0 ? sql
                       : sql + " LIMIT " + OneOf({"0", "1", "7", "500"}) + OneOf({"", " OFFSET 3"});
  }

 private:
  size_t Pick(size_t count) { return random_() % count; }
  const char* OneOf(std::initializer_list<const char*> choices) {
    return choices.begin()[Pick(choices.size())];
  }

  // The second result column of a query that has no GROUP BY key to put there.
  Sql SecondColumn(bool grouped) { return grouped ? Aggregate() : Expression(1); }

  std::string JsonValue() {
    if (Pick(2) == 0) return std::to_string(static_cast<int>(Pick(12)) - 3);
    if (Pick(12) == 0) return "\"" + kLongText + OneOf({"", "a", "b"}) + "\"";
    if (Pick(6) == 0) {
      return OneOf({"9007199254740993", "9007199254740992.0", "9223372036854775807",
                    "-9223372036854775807", "9223372036854775808", "123456789012345678901234567890",
                    "1e999"});
    }
    return OneOf({"null",
                  "true",
                  "false",
                  "2.5",
                  "-0.25",
                  "3.0",
                  "1E2",
                  R"("")",
                  R"("ab")",
                  R"("Ab")",
                  R"("abc")",
                  R"("b%_")",
                  R"("3")",
                  R"("2.5x")",
                  R"(" 4 ")",
                  R"("é\u00e9\ud83d\ude00")",
                  R"("a\"\\\n")",
                  "[1, 2.50]",
                  R"({ "k" : "a, ]" })",
                  "[]"});
  }

  Sql Literal() {
    if (Pick(15) == 0) return ("'" + kLongText + OneOf({"", "a"}) + "'").c_str();
    return OneOf({"0", "1", "2", "3", "5", "-2", "2.5", "3.0", "NULL", "'ab'", "'3'", "''",
                  "'[1,2.50]'", "9007199254740993", "9223372036854775807"});
  }

  Sql Field() {
    const std::string path =
        OneOf({"a", "a", "b", "b", "c", "\"two words\"", "u.tags[1]", "a[0]", "b.k", "missing"});
    return {path, "(CASE WHEN json_valid(value) THEN value ->> '$." + path + "' END)"};
  }

  // Of the kinds that the planner knows.
  Sql Condition(int depth) {
    if (depth > 0 && Pick(3) > 0) {
      return "(" + Condition(depth - 1) + OneOf({" AND ", " OR ", " AND NOT "}) +
             Condition(depth - 1) + ")";
    }
    const bool on_key = Pick(5) == 0;
    const Sql column = on_key ? Sql("_key", "key") : Field();
    const auto value = [&] {
      return on_key && Pick(8) > 0 ? Sql(OneOf({"'100010'", "'1001'", "'100155'", "'2'"}))
                                   : Literal();
    };
    switch (Pick(6)) {
      case 0:
        return column + " IN (" + value() + ", " + value() + ")";
      case 1:
        return column + " BETWEEN " + value() + " AND " + value();
      case 2:
        return column + " LIKE " +
               OneOf({"'a%'", "'ab'", "'a_%'", "'1%'", "'10001%'", "'L%a'", "'[%'"});
      case 3:
        return value() + OneOf({" < ", " >= ", " = "}) + column;
      default:
        return column + OneOf({" = ", " < ", " <= ", " > ", " >= ", " != ", " IS "}) + value();
    }
  }

  // Mostly without parentheses, so that precedence is tested too.
  Sql Expression(int depth) {
    if (depth == 0 || Pick(5) == 0) {
      if (Pick(3) == 0) return Literal();
      if (Pick(12) == 0) return Sql("_size", "length(CAST(value AS BLOB))");
      return Field();
    }
    const Sql a = Expression(depth - 1);
    const Sql b = Expression(depth - 1);
    switch (Pick(12)) {
      case 0:
        return Sql(OneOf({"lower(", "upper(", "length(", "abs(", "round(", "(NOT ", "(- "})) + a +
               ")";
      case 1:
        return "substr(" + a + OneOf({", 0", ", 1", ", 2", ", -2", ", -9"}) +
               OneOf({"", ", 1", ", 3", ", -2", ", NULL"}) + ")";
      case 2:
        return "coalesce(" + a + ", " + b + ")";
      case 3:
        return "(" + a +
               OneOf({" IS NULL", " IS NOT NULL", " IS TRUE", " IS NOT FALSE", " LIKE '%b_'",
                      " NOT LIKE '_%3%'", " LIKE 'b!%%' ESCAPE '!'", " IN ()"}) +
               ")";
      case 4:
        return "(" + a + OneOf({" IN (", " NOT IN ("}) + b + ", " + Literal() + "))";
      case 5:
        return "((" + a + OneOf({") BETWEEN (", ") NOT BETWEEN ("}) + b + ") AND " + Expression(0) +
               ")";
      case 6:
        return "round(" + a + ", 1)";
      default:
        return a +
               OneOf({" + ", " - ", " * ", " / ", " % ", " = ", " <> ", " < ", " >= ", " AND ",
                      " OR "}) +
               b;
    }
  }

  Sql Aggregate() {
    if (Pick(6) == 0) return "count(*)";
    if (Pick(2) == 0) {
      return Sql(OneOf({"count(", "count(DISTINCT ", "min(", "max("})) + Expression(1) + ")";
    }
    // Bounded, since SQLite's own sum of huge numbers depends on the order of the rows.
    const Sql field = Field();
    return Sql(OneOf({"sum(", "avg(", "sum(DISTINCT "})) + OneOf({"", "0.5 * "}) +
           (Pick(2) == 0 ? "(" + field + " % 100)" : "substr(" + field + ", 1, 2)") + ")";
  }

  std::mt19937_64 random_;
};

class Sqlite {
 public:
  Sqlite() {
    sqlite3_open(":memory:", &connection_);
    Run("PRAGMA case_sensitive_like = ON");
    // Without types, so that no column has an affinity.
    Run("CREATE TABLE t (key, value)");
  }
  ~Sqlite() { sqlite3_close(connection_); }

  // Nothing after an error.
  std::optional<Table> Run(const std::string& text,
                           const std::vector<std::string>& parameters = {}) {
    sqlite3_stmt* statement = nullptr;
    EXPECT_EQ(sqlite3_prepare_v2(connection_, text.c_str(), -1, &statement, nullptr), SQLITE_OK)
        << sqlite3_errmsg(connection_);
    for (size_t i = 0; i < parameters.size(); ++i) {
      sqlite3_bind_text(statement, i + 1, parameters[i].c_str(), -1, nullptr);
    }
    Table table;
    while (sqlite3_step(statement) == SQLITE_ROW) {
      std::vector<Cell>& row = table.emplace_back(sqlite3_column_count(statement));
      for (size_t i = 0; i < row.size(); ++i) {
        const int type = sqlite3_column_type(statement, i);
        if (type == SQLITE_INTEGER) {
          row[i] = static_cast<int64_t>(sqlite3_column_int64(statement, i));
        }
        if (type == SQLITE_FLOAT) row[i] = sqlite3_column_double(statement, i);
        if (type == SQLITE_TEXT) {
          row[i] = reinterpret_cast<const char*>(sqlite3_column_text(statement, i));
        }
      }
    }
    return sqlite3_finalize(statement) == SQLITE_OK ? std::optional(table) : std::nullopt;
  }

 private:
  sqlite3* connection_ = nullptr;
};

// SQLite's conversions between decimal and binary can be off in the last place.
bool Agree(const Cell& a, const Cell& b) {
  if (a == b) return true;
  const double* x = std::get_if<double>(&a);
  const double* y = std::get_if<double>(&b);
  return x != nullptr && y != nullptr && std::abs(*x - *y) <= 1e-13 * std::abs(*y);
}

using QuerySqliteTest = QueryFixture;

TEST_F(QuerySqliteTest, RandomQueriesAgreeWithAndWithoutIndexesAndColumnsOnAnyNumberOfWorkers) {
  Scheduler one(1);
  Scheduler eight(8);
  size_t indexed_plans = 0;
  const char* seeds = std::getenv("COPPICE_QUERY_SEEDS");
  ForEachSeed(seeds != nullptr ? std::stoi(seeds) : 4, [&](uint64_t seed) {
    Generator generator(seed);
    Sqlite sqlite;
    Database stored(scheduler, {});
    PutDocuments(stored, seed % 4 == 0 ? 600 : 160, [&](size_t i) {
      std::string document = generator.Document();
      sqlite.Run("INSERT INTO t VALUES (?, ?)", {std::to_string(100'000 + i), document});
      return document;
    });
    const View plain = ViewOf(stored);
    for (const char* field : {"a", "b", "two words", "u.tags[1]"}) Index(stored, field);
    const View indexed = ViewOf(stored);
    query::ColumnCache cache({.max_bytes = 64 << 20, .min_keys = 1, .rows_per_part = 100});

    for (int i = 0; i < 250; ++i) {
      const Sql sql = generator.Query();
      SCOPED_TRACE(sql.ours);
      const std::optional<Table> expected = sqlite.Run(sql.theirs);
      const absl::StatusOr<Table> found = Select(plain, sql.ours, {one, memory});
      ASSERT_TRUE(expected.has_value());
      ASSERT_THAT(found, IsOk());
      ASSERT_EQ(found->size(), expected->size());
      // Which of 3 and 3.0 names a group is not defined when a min or max has found nothing.
      const bool loose = sql.ours.find("GROUP") != std::string::npos &&
                         (sql.ours.find("min(") != std::string::npos ||
                          sql.ours.find("max(") != std::string::npos);
      const auto as_real = [loose](const Cell& cell) {
        return loose && cell.index() == 1 ? Cell(static_cast<double>(std::get<1>(cell))) : cell;
      };
      for (size_t row = 0; row < found->size(); ++row) {
        ASSERT_TRUE(std::ranges::equal((*found)[row], (*expected)[row], Agree, as_real, as_real))
            << "row " << row << ": " << ::testing::PrintToString((*found)[row]) << " against "
            << ::testing::PrintToString((*expected)[row]);
      }
      ASSERT_EQ(Must(Select(plain, sql.ours, {i % 2 == 0 ? scheduler : eight, memory})), *found);
      ASSERT_EQ(Must(Select(indexed, sql.ours,
                            {i % 3 == 0   ? one
                             : i % 3 == 1 ? scheduler
                                          : eight,
                             memory})),
                *found);
      const View& view = i % 2 == 0 ? plain : indexed;
      ASSERT_EQ(Must(Select(view, sql.ours, {scheduler, memory, {}, &cache})), *found);
      indexed_plans += PlanOf(indexed, sql.ours).find("index \"") != std::string::npos;
    }
  });
  EXPECT_GT(indexed_plans, 20);
  EXPECT_EQ(memory.used, 0);
}

}  // namespace
}  // namespace coppice::testing
