// Whatever a query is doing, a stop request ends it soon. Times are the process's CPU time, which a
// busy machine does not stretch.
#include <absl/strings/str_join.h>

#include <ctime>
#include <future>
#include <numeric>
#include <random>

#include "scheduler/stoppable_sort.h"
#include "storage/operations/keyspaces/indexes.h"
#include "storage/query/columns/column_cache.h"
#include "storage/query/components.h"
#include "storage/structures/two_three_tree/stoppable_sets.h"
#include "tests/support/query_fixture.h"

namespace coppice::testing {
namespace {

double CpuSeconds() { return static_cast<double>(std::clock()) / CLOCKS_PER_SEC; }

std::string ListOf(size_t count, const std::string& item, const std::string& separator) {
  return absl::StrJoin(std::vector(count, item), separator);
}

class QueryStop : public QueryFixture {
 protected:
  // `run` must take far longer than a second if it is not stopped.
  void ExpectToStop(const std::function<absl::Status(const query::Work&)>& run) {
    std::stop_source stop;
    const double started = CpuSeconds();
    std::future<absl::Status> outcome = std::async(
        std::launch::async, [&] { return run({one_thread_, memory, stop.get_token()}); });
    while (CpuSeconds() < started + 0.1 &&
           outcome.wait_for(std::chrono::milliseconds(5)) == std::future_status::timeout) {
    }
    stop.request_stop();
    const double stopped = CpuSeconds();
    EXPECT_THAT(outcome.get(), FailsWith(absl::StatusCode::kCancelled, ""));
    EXPECT_LT(CpuSeconds() - stopped, 1.0);
    EXPECT_EQ(memory.used, 0);
  }

  void ExpectQueryToStop(const std::string& text, std::span<const Value> parameters = {}) {
    SCOPED_TRACE(text.substr(0, 60));
    const auto parsed = Must(query::ParseQuery(text, parameters));
    ExpectToStop([&](const query::Work& work) {
      return query::Execute(*parsed, ViewOf(database), work, [](auto) { return absl::OkStatus(); });
    });
  }

 private:
  Scheduler one_thread_{1};
};

TEST_F(QueryStop, InsideARegularExpression) {
  std::mt19937 random(1);
  std::string value(3 << 20, 'a');
  for (char& letter : value) letter = "ab"[random() % 2];
  Put(database, "k", value);
  ExpectQueryToStop("SELECT _value REGEXP 'a[ab]{999}[ab]{999}[ab]{999}c'");
  ExpectQueryToStop("SELECT count(*) HAVING _value REGEXP 'a.*a[ab]{999}[ab]{999}c'");
}

TEST_F(QueryStop, ARegularExpressionThatIsSlowToCompile) {
  Put(database, "k", "xay");
  const double started = CpuSeconds();
  EXPECT_EQ(Single("SELECT _value REGEXP 'x" + ListOf(40, "a{0,1000}", "") + "y'"), Cell(1));
  EXPECT_LT(CpuSeconds() - started, 2.0);
}

TEST_F(QueryStop, InsideOneRow) {
  const std::string zeros(1 << 20, '0');
  Put(database, "k", fmt::format(R"({{"a":"{0}","b":"{0}x"}})", zeros));
  ExpectQueryToStop("SELECT a LIKE '%" + std::string(900, '0') + "x'");
  ExpectQueryToStop("SELECT " + ListOf(4000, "length(a)", " AND "));
  ExpectQueryToStop("SELECT " + ListOf(2500, "substr(a, -1) = 'x'", " OR "));
  ExpectQueryToStop("SELECT " + ListOf(10'000, "a", " OR "));
  ExpectQueryToStop("SELECT a IN (" + ListOf(30'000, "b", ",") + ")");
  ExpectQueryToStop("SELECT " + ListOf(1000, "sum(a)", ","));
}

TEST_F(QueryStop, AmongManyWantedFieldsOfAWideValue) {
  std::string names = "f0000";
  std::string elements = "a[0]";
  for (int i = 1; i < 5000; ++i) {
    names += fmt::format(",f{:04}", i);
    elements += fmt::format(",a[{}]", i);
  }
  const std::string members = ListOf(290'000, R"("other":0)", ",");

  // A usual value is read in one pass, which is over before a stop would matter.
  const double started = CpuSeconds();
  Put(database, "k", "{" + members + R"(,"f4999":1})");
  EXPECT_EQ(Single("SELECT 1 IN (" + names + ")"), Cell(1));
  Put(database, "k", R"({"a":[)" + ListOf(500'000, "1", ",") + "]}");
  EXPECT_EQ(Single("SELECT 1 IN (" + elements + ")"), Cell(1));
  EXPECT_LT(CpuSeconds() - started, 2.0);

  Put(database, "k", R"({"f0000":0,"f0000":0,)" + members + "}");
  ExpectQueryToStop("SELECT 1 IN (" + names + ")");
}

TEST_F(QueryStop, InsideCachedColumns) {
  const std::string document = fmt::format(R"({{"a":"{}"}})", std::string(15'000, '0'));
  PutDocuments(database, 2000, [&](size_t) -> const std::string& { return document; });
  query::ColumnCache cache({.max_bytes = 64 << 20});
  for (const std::string& text :
       {"SELECT " + ListOf(90, "sum(a)", ","),
        "SELECT count(*) WHERE a || _key LIKE '%" + std::string(900, '0') + "x'"}) {
    ExpectToStop([&](query::Work work) {
      work.columns = &cache;
      return Select(ViewOf(database), text, work).status();
    });
  }
}

TEST_F(QueryStop, WorkOnLongConstantsIsNotLeftToTheParser) {
  Put(database, "k", "v");
  const std::string constant(1 << 20, 'x');
  ExpectQueryToStop("SELECT ? AS c ORDER BY " + ListOf(4000, "length(c)", " AND "),
                    {{Value::Text(constant)}});
}

TEST_F(QueryStop, BetweenSlowValuesOfAnIndexOrOfComponents) {
  // A repeated name leaves a value to simdjson, and numbers too large for it take its slowest way.
  const std::string slow = R"({"a":1,"a":[)" + ListOf(10'000, "1e999", ",") + "]}";
  PutDocuments(database, 500, [&](size_t) -> const std::string& { return slow; });
  ExpectToStop([&](const query::Work& work) {
    return CreateIndex(database, kDefaultKeyspace, {"a", {"a"}}, work.scheduler, work.stop)
        .status();
  });
  ExpectToStop([&](const query::Work& work) {
    return query::FindComponents({{{"a"}}}, ViewOf(database), work,
                                 [](auto...) { return absl::OkStatus(); });
  });
}

TEST(StoppableSort, ComparesNoMoreAfterAStop) {
  std::vector<int> numbers(10'000);
  std::iota(numbers.rbegin(), numbers.rend(), 0);
  std::stop_source stop;
  int comparisons = 0;
  const auto less = [&](int a, int b) {
    if (++comparisons == 100) stop.request_stop();
    return a < b;
  };
  EXPECT_TRUE(absl::IsCancelled(SortUnlessStopped(numbers, stop.get_token(), less)));
  EXPECT_TRUE(absl::IsCancelled(PlaceNthUnlessStopped(numbers, 5, stop.get_token(), less)));
  EXPECT_EQ(comparisons, 100);
}

TEST(StoppableSets, GiveTheSameKeysSliceBySlice) {
  const auto multiples = [](size_t factor) {
    std::vector<std::string> keys;
    for (size_t n = 0; n < 120'000; n += factor) keys.push_back(std::to_string(1'000'000 + n));
    return TwoThreeTree::OfSorted(std::vector<std::string_view>(keys.begin(), keys.end()));
  };
  const auto keys_of = [](const TwoThreeTree& tree) {
    std::vector<std::string> keys;
    tree.VisitKeys({0, tree.size()}, [&](std::string_view key) { keys.emplace_back(key); });
    return keys;
  };
  const TwoThreeTree a = multiples(2);
  const TwoThreeTree b = multiples(3);
  Scheduler scheduler(1);
  std::stop_source stopped;
  stopped.request_stop();
  for (const auto& [stoppable, plain] :
       {std::pair(&UnionUnlessStopped, &TwoThreeTree::Union),
        std::pair(&IntersectionUnlessStopped, &TwoThreeTree::Intersection),
        std::pair(&DifferenceUnlessStopped, &TwoThreeTree::Difference)}) {
    EXPECT_TRUE(keys_of(Must(stoppable(a, b, scheduler, {}))) == keys_of(plain(a, b, scheduler)));
    EXPECT_TRUE(absl::IsCancelled(stoppable(a, b, scheduler, stopped.get_token()).status()));
  }
}

}  // namespace
}  // namespace coppice::testing
