// What the comparison with SQLite leaves out.
#include <numeric>
#include <random>

#include "storage/query/components.h"
#include "tests/support/interleaving.h"
#include "tests/support/query_fixture.h"

namespace coppice::testing {
namespace {

using namespace std::chrono_literals;
using ::testing::ElementsAre;
using QueryTest = QueryFixture;

std::string Repeated(const std::string& text, size_t times) {
  std::string all;
  while (times-- > 0) all += text;
  return all;
}

TEST_F(QueryTest, ASyntaxErrorPointsAtItsPlace) {
  EXPECT_EQ(Select("SELECT é,\n  b WHERE a >> 1").status().message(),
            "line 2, column 14: expected a field, a value or \"(\", but found \">\"\n    b WHERE a "
            ">> 1\n               ^");
  for (
      const auto& [text, message] : std::map<std::string, std::string>{
          {"", "expected SELECT, but found the end"},
          {"SELECT a b c",
           R"(column 12: expected ",", FROM, WHERE, GROUP BY, HAVING, ORDER BY, LIMIT, or the end)"},
          {"SELECT order", "the keyword \"order\""},
          {"SELECT 'abc", "column 8: this quote is never closed"},
          {"SELECT 5885E9x", "not a number"},
          {"SELECT median(a)", "no such function"},
          {"SELECT lower(a, b)", "does not take 2"},
          {"SELECT sum(count(*))", "inside another"},
          {"SELECT a WHERE sum(a) > 1", "WHERE cannot have an aggregate"},
          {"SELECT a ORDER BY 2", "from 1 to 1"},
          {"SELECT a LIMIT b", "whole number"},
          {"SELECT a[-1]", "index from 0"},
          {"SELECT a REGEXP '('", "column 17: the regular expression"},
          {"SELECT ?", "no value was given"},
          {"SELECT " + Repeated("(", 101) + "a" + Repeated(")", 101), "nested more than 100"},
          {"SELECT " + Repeated("NOT ", 10'000) + "a", "nested more than 100"},
          {"SELECT a" + Repeated("+a", 30'000), "operators in a row"},
          {"SELECT a" + Repeated(" ", 65'536), "the limit is 65536"},
      }) {
    EXPECT_THAT(Select(text), FailsWith(absl::StatusCode::kInvalidArgument, message));
  }
  EXPECT_THAT(Select("SELECT " + Repeated("(", 100) + "a" + Repeated(")", 100)), IsOk());
  EXPECT_THAT(Select("select a where a" + Repeated(" or a = 1", 7000) + "; -- fine"), IsOk());
}

TEST_F(QueryTest, NamesColumnsAndTheKeyspace) {
  const auto query = Must(query::ParseQuery(
      R"(SELECT *, "A b", u.x, count(*) n, u.x FROM pre-2.0 WHERE a = ?)", {{Value::Text("'")}}));
  std::vector<std::string> names(query->columns.size());
  std::ranges::transform(query->columns, names.begin(), &query::Query::Column::name);
  EXPECT_THAT(names, ElementsAre("_key", "_value", "A b", "u.x", "n", "u.x:1"));
  EXPECT_EQ(query->keyspace, "pre-2.0");
  for (const char* path : {"a", R"("A b".c[3])", R"("_key")", R"("order"."x""y")", "_value[0].a"}) {
    EXPECT_EQ(query::FormatPath(Must(query::ParsePath(path))), path);
  }
}

TEST_F(QueryTest, ReadsWhatSqliteHasNoLikeOf) {
  Put(database, "k", R"({"\u0061":"x\u0000y","_key":5,"half":"\ud800!","big":1e999})");
  Put(database, "not utf-8", "{\"a\":\"\xff\"}");
  Must(Transact(database, {PutStep("short-lived", "{}", Expiry::After(1s))}));
  clock.Advance(1s);
  EXPECT_EQ(Must(Select(R"(SELECT a, "_key", half, _revision, _key REGEXP '^.$')")),
            (Table{{std::string("x\0y", 3), 5, "\uFFFD!", 1, 1}, {{}, {}, {}, 2, 0}}));
}

TEST_F(QueryTest, ReadsJsonOfAnyDepth) {
  Index(database, "a");
  for (const size_t depth : {1100, 1'000'000}) {
    const std::string nest = Repeated("[", depth) + Repeated("]", depth);
    Put(database, "deep", R"({"nest": )" + nest + R"(, "a": 7})");
    Put(database, "deep, with a big number", R"({"nest": )" + nest + R"(, "a": 7, "b": 1e999})");
    Put(database, "unbalanced", R"({"nest": [)" + nest + R"(, "a": 7})");
    const Cell inner_length = static_cast<int64_t>(2 * depth - 4);
    EXPECT_EQ(Must(Select("SELECT a, length(nest[0][0])")),
              (Table{{7, inner_length}, {7, inner_length}, {{}, {}}}));
    EXPECT_EQ(Single("SELECT count(*) WHERE a = 7"), Cell(2));
  }
}

TEST_F(QueryTest, ABigIntegerLeavesTheOtherFieldsAlone) {
  Put(database, "k", R"({"big": 123456789012345678901234567890, "low": -9223372036854775809,
                        "n": 12, "text": "x", "list": [ 100000000000000000000, 1 ]})");
  EXPECT_EQ(Must(Select("SELECT big, low, n, text, list, list[1]")),
            (Table{{1.2345678901234568e29, -0x1p63, 12, "x", "[100000000000000000000,1]", 1}}));
}

TEST_F(QueryTest, SumsAreExactOrRefused) {
  PutDocuments(database, 3000, [](size_t i) {
    return fmt::format(R"({{"r":{},"n":{}}})", std::array{1e300, 0.1, -1e300}[i % 3],
                       i % 2 == 0 ? INT64_MAX : -INT64_MAX);
  });
  EXPECT_EQ(Single("SELECT sum(r)"), Cell(100.0));
  EXPECT_EQ(Single("SELECT sum(n)"), Cell(0));
  EXPECT_THAT(Select("SELECT sum(n) WHERE n > 0"),
              FailsWith(absl::StatusCode::kOutOfRange, "overflow"));
  EXPECT_EQ(Single("SELECT _key, max(r)"), Cell("100000"));
  EXPECT_EQ(Single("SELECT _key, min(r)"), Cell("100002"));
}

TEST_F(QueryTest, TermsOfAnyMagnitudeCancelExactly) {
  ForEachSeed(20, [&](uint64_t seed) {
    std::mt19937_64 random(seed);
    const int most_exponent = 1 + static_cast<int>(random() % 1023);
    std::vector<double> terms = {0.1};
    while (terms.size() < 200) {
      const int exponent = static_cast<int>(random() % (2 * most_exponent)) - most_exponent;
      const double term = std::ldexp(std::uniform_real_distribution(1.0, 2.0)(random), exponent);
      terms.insert(terms.end(), {term, -term});
    }
    PutDocuments(database, terms.size(),
                 [&](size_t i) { return fmt::format(R"({{"x":{:.17e}}})", terms[i]); });
    ASSERT_EQ(Single("SELECT sum(x)"), Cell(0.1));
  });
}

TEST_F(QueryTest, ASumStaysConstantDuringTransfers) {
  constexpr size_t kAccounts = 2000;
  PutDocuments(database, kAccounts, [](size_t) { return R"({"balance":100})"; });
  Index(database, "balance");
  const std::jthread transfers([&](const std::stop_token& stop) {
    std::vector<int> balances(kAccounts, 100);
    for (std::mt19937 random; !stop.stop_requested();) {
      const auto put = [&](size_t account, int change) {
        return std::pair(std::to_string(100'000 + account),
                         fmt::format(R"({{"balance":{}}})", balances[account] += change));
      };
      const auto from = put(random() % kAccounts, -7);
      const auto to = put(random() % kAccounts, 7);
      Must(Transact(database, {PutStep(from.first, from.second), PutStep(to.first, to.second)}));
    }
  });
  for (const Revision start = database.revision(); database.revision() < start + 3000;) {
    ASSERT_EQ(Single("SELECT sum(balance)"), Cell(int64_t{100 * kAccounts}));
    ASSERT_EQ(Single("SELECT coalesce(sum(balance - 100), 0) WHERE balance < 100 OR balance > 100"),
              Cell(0));
  }
}

TEST_F(QueryTest, KeepsToItsMemoryAndStopsWhenTold) {
  PutDocuments(database, 40'000, [](size_t i) {
    return fmt::format(R"({{"n":{},"pad":"{:100}"}})", i * 7919 % 40'000, i);
  });
  const View view = ViewOf(database);
  query::MemoryPool small{1 << 20};
  for (const char* text :
       {"SELECT * ORDER BY n", "SELECT DISTINCT pad", "SELECT count(DISTINCT pad)"}) {
    EXPECT_THAT(Select(view, text, {scheduler, small}),
                FailsWith(absl::StatusCode::kResourceExhausted, "--query-memory"));
  }
  EXPECT_EQ(Must(Select(view, "SELECT n ORDER BY n DESC LIMIT 2 OFFSET 1", {scheduler, small})),
            (Table{{39'998}, {39'997}}));
  const Table all = Must(Select(view, "SELECT * ORDER BY _key DESC", {scheduler, small}));
  EXPECT_EQ(all.size(), 40'000);
  EXPECT_TRUE(std::is_sorted(all.rbegin(), all.rend()));
  const Table sorted = Must(Select("SELECT n ORDER BY 1"));
  EXPECT_TRUE(sorted.size() == 40'000 && std::ranges::is_sorted(sorted));
  EXPECT_EQ(small.used, 0);

  std::stop_source stop;
  size_t rows = 0;
  const absl::Status status = query::Execute(*Must(query::ParseQuery("SELECT n")), view,
                                             {scheduler, small, stop.get_token()}, [&](auto) {
                                               ++rows;
                                               stop.request_stop();
                                               return absl::OkStatus();
                                             });
  EXPECT_TRUE(absl::IsCancelled(status));
  EXPECT_LE(rows, 256);
}

TEST_F(QueryTest, ALimitStopsBeforeRowsThatWouldFail) {
  PutDocuments(database, 5000,
               [](size_t i) { return fmt::format(R"({{"n":{}}})", i < 4000 ? 0 : INT64_MIN); });
  EXPECT_THAT(Select("SELECT abs(n) LIMIT 10"), IsOk());
  EXPECT_THAT(Select("SELECT abs(n) WHERE _key < '104000'"), IsOk());
  EXPECT_THAT(Select("SELECT abs(n)"), FailsWith(absl::StatusCode::kOutOfRange, "abs"));
}

TEST_F(QueryTest, ARowTooLongForAClientIsRefused) {
  Put(database, "k", std::string(3 << 20, 'x'));
  EXPECT_THAT(Select("SELECT *"), IsOk());
  EXPECT_THAT(Select("SELECT _value, _value"),
              FailsWith(absl::StatusCode::kResourceExhausted, "row"));
  EXPECT_THAT(Select("SELECT length(_value" + Repeated(" || _value", 500) + ")"),
              FailsWith(absl::StatusCode::kResourceExhausted, "text"));
}

TEST_F(QueryTest, ComponentsAreThoseOfTheGraph) {
  constexpr size_t kEdges = 3000;
  std::mt19937 random;
  std::vector<std::pair<size_t, size_t>> edges(kEdges);
  std::vector<size_t> part(6000);
  std::iota(part.begin(), part.end(), 0);
  for (auto& [from, to] : edges) {
    std::tie(from, to) = std::pair(random() % part.size(), random() % part.size());
    std::ranges::replace(part, size_t{part[from]}, size_t{part[to]});
  }
  PutDocuments(database, kEdges, [&](size_t i) {
    return fmt::format(R"({{"src":{},"dst":{}.0,"x":null}})", edges[i].first, edges[i].second);
  });
  std::map<size_t, std::vector<std::string>> by_part;
  for (size_t i = 0; i < kEdges; ++i) {
    by_part[part[edges[i].first]].push_back(std::to_string(100'000 + i));
  }
  std::vector<std::vector<std::string>> expected;
  expected.reserve(by_part.size());
  for (const auto& [number, keys] : by_part) expected.push_back(keys);
  std::ranges::sort(expected, [](const auto& a, const auto& b) {
    return a.size() != b.size() ? a.size() > b.size() : a < b;
  });

  Scheduler eight(8);
  std::vector<std::vector<std::string>> found;
  EXPECT_THAT(
      query::FindComponents({{{"src"}, {"dst"}, {"x"}}}, ViewOf(database), {eight, memory},
                            [&](std::string_view key, size_t place, size_t) {
                              (place == 0 ? found.emplace_back() : found.back()).emplace_back(key);
                              return absl::OkStatus();
                            }),
      IsOk());
  EXPECT_EQ(found, expected);
}

}  // namespace
}  // namespace coppice::testing
