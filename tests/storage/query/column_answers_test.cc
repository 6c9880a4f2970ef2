// Cached columns never change an answer: each query is run with them and without, on one view.
#include <hwy/targets.h>

#include <bit>
#include <thread>

#include "storage/query/columns/column_cache.h"
#include "tests/storage/query/random_columns.h"
#include "tests/support/interleaving.h"
#include "tests/support/query_fixture.h"

namespace coppice::testing {
namespace {

class ColumnAnswersTest : public QueryFixture {
 protected:
  static constexpr size_t kKeys = 900;

  static query::ColumnCache::Options SmallParts(size_t max_bytes, size_t rows_per_part) {
    return {.max_bytes = max_bytes, .min_keys = 1, .rows_per_part = rows_per_part};
  }

  // Unlike ==, it tells 0.0 from -0.0.
  static bool AreIdentical(const std::vector<Cell>& a, const std::vector<Cell>& b) {
    return std::ranges::equal(a, b, [](const Cell& x, const Cell& y) {
      const double* real = std::get_if<double>(&x);
      return x == y && (real == nullptr || std::signbit(*real) == std::signbit(std::get<2>(y)));
    });
  }

  void ExpectSameAnswer(const View& view, const std::string& text, query::ColumnCache& cache) {
    SCOPED_TRACE(text.substr(0, 400));
    const absl::StatusOr<Table> expected = Select(view, text, {scheduler, memory});
    const absl::StatusOr<Table> found = Select(view, text, {scheduler, memory, {}, &cache});
    ASSERT_EQ(found.status().code(), expected.status().code()) << found.status();
    if (!expected.ok()) return;
    ASSERT_EQ(*found, *expected);
    ASSERT_TRUE(std::ranges::equal(*found, *expected, AreIdentical));
  }

  static void WriteAtRandom(Database& target, std::string_view keyspace, size_t count,
                            RandomColumns& random) {
    std::deque<std::string> texts;
    std::vector<Step> steps;
    for (size_t i = 0; i < count; ++i) {
      const std::string& key = texts.emplace_back(std::to_string(random.Pick(kKeys)));
      Expiry expiry;
      if (random.Pick(10) == 0) expiry = Expiry::After(std::chrono::seconds(1 + random.Pick(40)));
      steps.push_back(random.Pick(8) == 0
                          ? DeleteStep(key)
                          : PutStep(key, texts.emplace_back(random.Document()), expiry));
    }
    Must(Transact(target, steps, keyspace));
  }

  void Tend(Database& target, query::ColumnCache& cache) {
    if (!cache.Tick({.now = clock.now(), .revision = target.revision()})) return;
    cache.CatchUp([&](const std::string& keyspace) { return TryViewOf(target, keyspace); },
                  {scheduler, memory});
  }

  // Changes the database or the time at random, and returns a view to query, which may be `older`.
  View ActAndChooseView(Database& stored, query::ColumnCache& cache, View& older,
                        RandomColumns& random) {
    const char* keyspace = random.Pick(4) == 0 ? "fork" : "default";
    const size_t dice = random.Pick(40);
    if (dice < 20) WriteAtRandom(stored, keyspace, dice == 0 ? kKeys : dice, random);
    if (dice == 20) Must(stored.Run(Rollback{"default", "frozen"}));
    if (dice == 21) older = ViewOf(stored, keyspace);
    if (dice == 22) stored.SweepIfDue();
    if (dice > 30) clock.Advance(std::chrono::seconds(1));
    if (dice % 3 == 0) Tend(stored, cache);

    if (dice == 23) return older;
    return ViewOf(stored, dice == 24 ? "frozen" : keyspace);
  }
};

TEST_F(ColumnAnswersTest, AmidWritesForksAndExpiryWithAnyBudget) {
  uint64_t queries_served = 0;
  ForEachSeed(12, [&](uint64_t seed) {
    RandomColumns random(seed);
    Database stored(scheduler, options.database);
    constexpr size_t kBudgets[] = {64 << 20, 64 << 20, 200 << 10, 50 << 10};
    constexpr size_t kRowsPerPart[] = {4096, 150, 5};
    query::ColumnCache cache(SmallParts(kBudgets[seed % 4], kRowsPerPart[seed % 3]));

    WriteAtRandom(stored, "default", 2 * kKeys, random);
    if (seed % 5 == 0) Index(stored, "small");
    Must(stored.Run(Fork{"fork", "default"}));
    Must(stored.Run(TakeSnapshot{"frozen", "default"}));
    View older = ViewOf(stored);

    for (int step = 0; step < 150; ++step) {
      const View view = ActAndChooseView(stored, cache, older, random);
      ASSERT_NO_FATAL_FAILURE(ExpectSameAnswer(view, random.Query(), cache));
      ASSERT_LE(cache.bytes(), kBudgets[seed % 4]);
    }
    queries_served += cache.queries_served();
  });
  EXPECT_GT(queries_served, 0);
  EXPECT_EQ(memory.used, 0);
}

TEST_F(ColumnAnswersTest, OnEachKindOfProcessor) {
  RandomColumns random(1);
  query::ColumnCache cache(SmallParts(64 << 20, /*rows_per_part=*/300));
  WriteAtRandom(database, "default", kKeys, random);
  for (const int64_t target : hwy::SupportedAndGeneratedTargets()) {
    hwy::SetSupportedTargetsForTest(target);
    for (int i = 0; i < 100; ++i) ExpectSameAnswer(ViewOf(database), random.Query(), cache);
  }
  hwy::SetSupportedTargetsForTest(0);
  EXPECT_GT(cache.queries_served(), 50);
}

TEST_F(ColumnAnswersTest, ForQueriesThatRunAtOnceAtDifferentRevisions) {
  query::ColumnCache cache(SmallParts(400 << 10, /*rows_per_part=*/100));
  RandomColumns first(0);
  WriteAtRandom(database, "default", 2 * kKeys, first);
  Must(database.Run(Fork{"fork", "default"}));

  const auto run_client = [&](uint64_t seed) {
    RandomColumns random(seed);
    const char* keyspace = seed == 1 ? "fork" : "default";
    for (int i = 0; i < 80; ++i) {
      const View view = ViewOf(database, keyspace);
      WriteAtRandom(database, keyspace, /*count=*/10, random);
      ASSERT_NO_FATAL_FAILURE(ExpectSameAnswer(view, random.Query(), cache));
      if (seed != 2) continue;
      if (random.Pick(10) == 0) cache.GiveWay();
      clock.Advance(std::chrono::milliseconds(300));
      Tend(database, cache);
    }
  };
  std::vector<std::jthread> clients;
  for (uint64_t seed = 1; seed <= 4; ++seed) clients.emplace_back(run_client, seed);
}

TEST_F(ColumnAnswersTest, AResultColumnFailsOnlyInARowThatIsSent) {
  PutDocuments(database, 5000, [](size_t i) {
    return fmt::format(R"({{"i":{},"n":{}}})", i, i == 777 ? INT64_MIN : 1);
  });
  query::ColumnCache cache(SmallParts(64 << 20, /*rows_per_part=*/500));
  for (query::ColumnCache* columns : {&cache, static_cast<query::ColumnCache*>(nullptr)}) {
    for (const std::string start :
         {"SELECT abs(n) ORDER BY i", "SELECT abs(n)", "SELECT abs(n) GROUP BY i"}) {
      SCOPED_TRACE(start);
      const auto select = [&](const char* end) {
        return Select(ViewOf(database), start + end, {scheduler, memory, {}, columns});
      };
      EXPECT_EQ(Must(select(" LIMIT 777")).size(), 777);
      EXPECT_EQ(Must(select(" LIMIT 5 OFFSET 778")).size(), 5);
      EXPECT_THAT(select(" LIMIT 778"),
                  FailsWith(absl::StatusCode::kOutOfRange, "overflow in abs"));
    }
  }
}

TEST_F(ColumnAnswersTest, OnlyTheRowsThatAreReachedCanFail) {
  PutDocuments(database, 5000, [](size_t i) {
    return fmt::format(R"({{"i":{},"n":{}}})", i, i == 4000 ? INT64_MIN : 1);
  });
  query::ColumnCache cache(SmallParts(64 << 20, /*rows_per_part=*/500));
  for (const char* text : {
           "SELECT count(*) WHERE abs(n) > 0",
           "SELECT count(*) WHERE i = 4000 OR abs(n) > 0",
           "SELECT count(*) WHERE NULL + abs(n) IS NULL",
           "SELECT count(*) WHERE abs(n) > 0 AND _key < '101000'",
           "SELECT i ORDER BY i, abs(n) LIMIT 1",
           "SELECT i WHERE abs(n) > 0 AND i % 100 = 0 LIMIT 20",
           "SELECT abs(n) WHERE i % 100 = 0 LIMIT 20",
           "SELECT abs(n) WHERE i % 100 = 0",
       }) {
    const uint64_t served_before = cache.queries_served();
    ExpectSameAnswer(ViewOf(database), text, cache);
    EXPECT_EQ(cache.queries_served(), served_before + 1) << text;
  }
}

TEST_F(ColumnAnswersTest, TheLimitsOfARowStillHold) {
  Put(database, "k", fmt::format(R"({{"t":"{}"}})", std::string(16'000, 't')));
  query::ColumnCache cache(SmallParts(64 << 20, /*rows_per_part=*/500));
  std::string long_group_key = "SELECT count(*) GROUP BY t";
  for (int i = 0; i < 300; ++i) long_group_key += ", t";
  std::string much_text = "SELECT count(*) WHERE 1";
  for (int i = 0; i < 1500; ++i) much_text += " AND length(t || t || t)";

  for (const std::string& text : {long_group_key, much_text}) {
    EXPECT_TRUE(absl::IsResourceExhausted(Select(text).status()));
    ExpectSameAnswer(ViewOf(database), text, cache);
  }
}

}  // namespace
}  // namespace coppice::testing
