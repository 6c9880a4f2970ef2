// What the column cache keeps, what it reads again, and when it lets go.
#include "storage/query/columns/column_cache.h"

#include "tests/support/query_fixture.h"

namespace coppice::testing {
namespace {

using query::ColumnCache;

class ColumnCacheTest : public QueryFixture {
 protected:
  static constexpr int64_t kRows = 8000;
  static constexpr size_t kAmpleBytes = 64 << 20;

  ColumnCacheTest() {
    PutDocuments(database, kRows,
                 [](size_t i) { return fmt::format(R"({{"n":1,"pad":"{:200}"}})", i); });
  }

  Cell Ask(ColumnCache& cache, std::string_view text = "SELECT sum(n)",
           std::string_view keyspace = kDefaultKeyspace) {
    return Must(Select(ViewOf(database, keyspace), text, {scheduler, memory, {}, &cache}))[0][0];
  }

  // Does what the server's tick does, after this much time.
  void TendAfter(Duration time, ColumnCache& cache) {
    clock.Advance(time);
    if (!cache.Tick({.now = clock.now(), .revision = database.revision()})) return;
    cache.CatchUp([&](const std::string& keyspace) { return TryViewOf(database, keyspace); },
                  {scheduler, memory});
  }
};

TEST_F(ColumnCacheTest, ALaterQueryReadsOnlyWhatHasChanged) {
  ColumnCache cache({.max_bytes = kAmpleBytes});
  EXPECT_EQ(Ask(cache), Cell(kRows));
  EXPECT_EQ(cache.rows_changed(), kRows);

  Put(database, "100007", R"({"n":11})");
  Put(database, "new", R"({"n":100})");
  Must(Transact(database, {DeleteStep("100008")}));
  EXPECT_EQ(Ask(cache), Cell(kRows + 109));
  EXPECT_EQ(cache.rows_changed(), kRows + 4);
}

TEST_F(ColumnCacheTest, AForkSharesItsSourcesColumns) {
  ColumnCache cache({.max_bytes = kAmpleBytes});
  Ask(cache);
  const size_t bytes_of_one = cache.bytes();
  Must(database.Run(Fork{"fork", "default"}));
  Put(database, "100007", R"({"n":11})", "fork");

  EXPECT_EQ(Ask(cache, "SELECT sum(n)", "fork"), Cell(kRows + 10));
  EXPECT_EQ(Ask(cache), Cell(kRows));
  EXPECT_EQ(cache.rows_changed(), kRows + 2);
  EXPECT_LT(cache.bytes(), bytes_of_one * 11 / 10);
}

TEST_F(ColumnCacheTest, FieldsThatDoNotFitLeaveTheOthersCached) {
  ColumnCache cache({.max_bytes = 1 << 20});
  Ask(cache);
  EXPECT_EQ(Ask(cache, "SELECT count(DISTINCT pad)"), Cell(kRows));
  EXPECT_EQ(cache.queries_served(), 1);
  Ask(cache);
  EXPECT_EQ(cache.rows_changed(), kRows);
}

TEST_F(ColumnCacheTest, FieldsThatDidNotFitAreNotTriedAgainForAWhile) {
  ColumnCache cache({.max_bytes = 1 << 20});
  TendAfter(Duration(0), cache);
  Ask(cache, "SELECT count(pad)");
  TendAfter(ColumnCache::kRetryInterval - Duration(1), cache);
  Ask(cache, "SELECT count(pad)");
  Ask(cache, "SELECT sum(n), count(pad)");
  EXPECT_EQ(cache.builds_abandoned(), 1);
  Ask(cache);
  EXPECT_EQ(cache.queries_served(), 1);

  PutDocuments(database, kRows, [](size_t) { return R"({"pad":""})"; });
  TendAfter(Duration(1), cache);
  Ask(cache, "SELECT count(pad)");
  EXPECT_EQ(cache.queries_served(), 2);
}

// Builds a table of one part, whose texts take 1.6 MB.
class ChunkBudgetTest : public ColumnCacheTest {
 protected:
  absl::Status Build(size_t table_bytes, size_t limit_bytes, const query::ColumnTable* base) {
    const auto make_room = [&] {
      peak_bytes = std::max(peak_bytes, counted.bytes());
      return counted.bytes() <= limit_bytes;
    };
    return query::TableBuilder(base, view.contents, {JsonPath{"pad"}},
                               {kRows, {counted, table_bytes, make_room}}, work)
        .BuildSample();
  }

  std::shared_ptr<const query::ColumnTable> TableWithoutFields() {
    query::TableBuilder builder(nullptr, view.contents, {},
                                {kRows, {counted, kAmpleBytes, [] { return true; }}}, work);
    EXPECT_TRUE(builder.BuildSample().ok());
    return Must(builder.Finish());
  }

  const View view = ViewOf(database);
  const query::Work work{scheduler, memory};
  query::TableMemory counted;
  size_t peak_bytes = 0;
};

TEST_F(ChunkBudgetTest, AChunkCountsWhileItGrowsAndEndsWhenOthersLeaveNoRoom) {
  constexpr size_t kLimitBytes = 1 << 20;
  const auto base = TableWithoutFields();
  const size_t base_bytes = counted.bytes();
  for (const query::ColumnTable* from : {base.get(), decltype(base.get())()}) {
    peak_bytes = 0;
    EXPECT_TRUE(absl::IsResourceExhausted(Build(kAmpleBytes, kLimitBytes, from)));
    EXPECT_GT(peak_bytes, kLimitBytes);
    EXPECT_LT(peak_bytes, kLimitBytes * 11 / 10);
    EXPECT_EQ(counted.bytes(), base_bytes);
  }
}

TEST_F(ChunkBudgetTest, ATableThatWillNotFitIsGivenUpEarly) {
  constexpr size_t kTableBytes = 1 << 20;
  EXPECT_TRUE(absl::IsResourceExhausted(Build(kTableBytes, kAmpleBytes, /*base=*/nullptr)));
  EXPECT_LT(peak_bytes, kTableBytes / 2);
  EXPECT_TRUE(Build(2 * kTableBytes, kAmpleBytes, /*base=*/nullptr).ok());
}

TEST_F(ColumnCacheTest, IsNotMadeWithoutABudgetOrForAFewKeys) {
  ColumnCache off({.max_bytes = 0});
  EXPECT_EQ(Ask(off), Cell(kRows));
  EXPECT_EQ(off.queries_served(), 0);

  ColumnCache cache({.max_bytes = kAmpleBytes});
  Ask(cache, "SELECT sum(n) WHERE _key LIKE '1000%'");
  Ask(cache, "SELECT n WHERE n = 1");
  EXPECT_EQ(cache.bytes(), 0);

  const auto query = Must(query::ParseQuery("SELECT sum(n)"));
  const auto line = ::testing::Contains("use cached columns, if they fit");
  EXPECT_THAT(query::Explain(*query, ViewOf(database), 1, &cache), line);
  EXPECT_THAT(query::Explain(*query, ViewOf(database), 1, &off), ::testing::Not(line));
}

TEST_F(ColumnCacheTest, DropsWhatIsIdle) {
  ColumnCache cache({.max_bytes = kAmpleBytes});
  TendAfter(Duration(0), cache);
  Ask(cache, "SELECT count(pad)");
  const size_t bytes_with_pad = cache.bytes();

  for (int i = 0; i < 2; ++i) {
    TendAfter(ColumnCache::kIdleLimit - Duration(1), cache);
    Ask(cache);
  }
  EXPECT_EQ(cache.rows_changed(), kRows);
  EXPECT_LT(cache.bytes(), bytes_with_pad / 2);

  TendAfter(ColumnCache::kIdleLimit, cache);
  EXPECT_EQ(cache.bytes(), 0);
}

TEST_F(ColumnCacheTest, LetsGoOfDeletedValuesAndDroppedKeyspaces) {
  ColumnCache cache({.max_bytes = kAmpleBytes});
  TendAfter(Duration(0), cache);
  Must(database.Run(Fork{"fork", "default"}));
  Put(database, "large", std::string(2 << 20, 'x'), "fork");
  Ask(cache, "SELECT sum(n)", "fork");

  Must(Transact(database, {DeleteStep("large")}, "fork"));
  const size_t bytes_with_value = SettledBytes();
  TendAfter(ColumnCache::kCatchUpInterval, cache);
  EXPECT_LT(SettledBytes(), bytes_with_value - (1 << 20));
  EXPECT_GT(cache.bytes(), 0);

  Must(database.Run(DropKeyspace{"fork"}));
  TendAfter(ColumnCache::kCatchUpInterval, cache);
  EXPECT_EQ(cache.bytes(), 0);
}

TEST_F(ColumnCacheTest, ATickAloneLetsGoOfDroppedAndReplacedKeyspaces) {
  ColumnCache cache({.max_bytes = kAmpleBytes});
  const auto bytes_after_tick = [&] {
    epoch::Drain();
    cache.Tick({});
    return cache.bytes();
  };
  for (const bool is_made_again : {false, true}) {
    Must(database.Run(Fork{"fork", "default"}));
    Ask(cache, "SELECT sum(n)", "fork");
    Put(database, "new", "{}", "fork");
    EXPECT_GT(bytes_after_tick(), 0);

    Must(database.Run(DropKeyspace{"fork"}));
    if (is_made_again) Must(database.Run(Fork{"fork", "default"}));
    EXPECT_EQ(bytes_after_tick(), 0);
  }
}

TEST_F(ColumnCacheTest, OldEntriesCountAgainstTheBudget) {
  ColumnCache cache({.max_bytes = 1 << 20});
  TendAfter(Duration(0), cache);
  Put(database, "large", std::string(2 << 20, 'x'));
  Ask(cache);
  Put(database, "large", "");
  TendAfter(ColumnCache::kCatchUpInterval, cache);
  EXPECT_EQ(cache.bytes(), 0);
}

TEST_F(ColumnCacheTest, IsNotKeptUpWithWritesThatNoQueryReads) {
  ColumnCache cache({.max_bytes = kAmpleBytes});
  TendAfter(Duration(0), cache);
  Ask(cache);
  for (int i = 0; i < 8; ++i) {
    EXPECT_TRUE(i > 2 || cache.bytes() > 0);
    PutDocuments(database, kRows / 8, [](size_t) { return "{}"; });
    TendAfter(ColumnCache::kCatchUpInterval, cache);
  }
  EXPECT_EQ(cache.bytes(), 0);
}

TEST_F(ColumnCacheTest, TakesOnlyRoomThatTheDataLeaves) {
  constexpr size_t kMaxDataBytes = 1 << 30;
  ColumnCache cache({.max_bytes = kAmpleBytes, .max_data_bytes = kMaxDataBytes});
  Ask(cache);
  cache.Tick({.data_bytes = kMaxDataBytes / 2});
  EXPECT_GT(cache.bytes(), 0);
  cache.Tick({.data_bytes = kMaxDataBytes - 1000});
  Ask(cache);
  EXPECT_EQ(cache.bytes(), 0);
}

TEST_F(ColumnCacheTest, GivesWayBeforeAWriteIsRefused) {
  constexpr size_t kValues = 100;
  ColumnCache cache({.max_bytes = kAmpleBytes, .min_keys = 1});
  Database small(scheduler, {.max_memory = SettledBytes() + (160 << 20),
                             .watch_history = 1 << 20,
                             .on_low_memory = [&] { cache.GiveWay(); }});
  const std::string value(900 << 10, 'x');
  for (size_t i = 0; i < kValues / 2; ++i) Put(small, std::to_string(i), value);
  Must(Select(ViewOf(small), "SELECT count(n)", {scheduler, memory, {}, &cache}));
  ASSERT_GT(cache.bytes(), 0);

  // These fit only if the first values are freed.
  for (size_t i = 0; i < kValues / 2; ++i) Must(Transact(small, {DeleteStep(std::to_string(i))}));
  for (size_t i = 0; i < kValues * 3 / 2; ++i) Put(small, std::to_string(i), value);
  EXPECT_EQ(cache.bytes(), 0);
}

TEST_F(ColumnCacheTest, AQueryKeepsToItsMemoryAndStopsWhenTold) {
  ColumnCache cache({.max_bytes = kAmpleBytes});
  const View view = ViewOf(database);
  std::stop_source stop;
  stop.request_stop();
  const query::Work stopped{scheduler, memory, stop.get_token(), &cache};
  EXPECT_TRUE(absl::IsCancelled(Select(view, "SELECT sum(n)", stopped).status()));
  EXPECT_EQ(cache.bytes(), 0);

  query::MemoryPool small{1 << 20};
  for (const char* text :
       {"SELECT pad ORDER BY n", "SELECT DISTINCT pad", "SELECT count(DISTINCT pad)"}) {
    EXPECT_THAT(Select(view, text, {scheduler, small, {}, &cache}),
                FailsWith(absl::StatusCode::kResourceExhausted, "--query-memory"));
  }
  EXPECT_EQ(cache.queries_served(), 3);
  EXPECT_EQ(small.used, 0);
}

TEST_F(ColumnCacheTest, AStreamLeavesTheMemoryOfQueriesToOthers) {
  ColumnCache cache({.max_bytes = kAmpleBytes});
  query::MemoryPool small{1 << 20};
  // None of the first keys pass, and nearly all of the others do.
  const auto query = Must(query::ParseQuery("SELECT n WHERE pad + 0 >= 300"));
  int64_t rows = 0;
  size_t used_at_first_row = 0;
  const auto take_row = [&](std::span<const Value>) {
    if (rows == 0) used_at_first_row = small.used;
    ++rows;
    return absl::OkStatus();
  };
  EXPECT_TRUE(
      query::Execute(*query, ViewOf(database), {scheduler, small, {}, &cache}, take_row).ok());
  EXPECT_EQ(cache.queries_served(), 1);
  EXPECT_EQ(rows, kRows - 300);
  EXPECT_LT(used_at_first_row, small.limit / 4);
}

}  // namespace
}  // namespace coppice::testing
