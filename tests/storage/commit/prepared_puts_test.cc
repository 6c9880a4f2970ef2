// Puts whose entries are made before the combiner, and what the watch history keeps of them.
#include <string>
#include <vector>

#include "tests/support/leak_check.h"
#include "tests/support/test_database.h"

namespace coppice::testing {
namespace {

// Its result is whether the draft took the puts.
struct CommitPrepared {
  absl::Status Decide(Draft& draft) {
    was_committed = draft.TryCommit(*draft.FindKeyspace(keyspace), puts);
    return absl::OkStatus();
  }
  bool Finish() const { return was_committed; }

  std::string_view keyspace = kDefaultKeyspace;
  PreparedPuts puts;
  bool was_committed = false;
};

using Pairs = std::vector<std::pair<std::string, std::string>>;

PreparedPuts Prepare(Database& database, const Pairs& pairs) {
  std::vector<HashedKey> keys;
  std::vector<std::string_view> values;
  for (const auto& [key, value] : pairs) {
    keys.push_back(HashKey(key));
    values.push_back(value);
  }
  return database.PreparePuts(keys, values);
}

class PreparedPutsTest : public ::testing::Test {
 protected:
  // The first round tells the allowance that there is room.
  PreparedPutsTest() { Put(database, "first", "1"); }

  LeakCheck leaks;
  Scheduler scheduler{1};
  Database database{scheduler, {}};
};

TEST_F(PreparedPutsTest, EachGetsTheNextRevisionAndTheLastOfAKeyWins) {
  PreparedPuts puts = Prepare(database, {{"a", "1"}, {"first", ""}, {"a", "3"}});
  Put(database, "overtaking", "2");
  EXPECT_TRUE(Must(database.Run(CommitPrepared{.puts = std::move(puts)})));
  EXPECT_EQ(ScanRows(database),
            (Rows{{"a", {"3", 5}}, {"first", {"", 4}}, {"overtaking", {"2", 2}}}));
}

TEST_F(PreparedPutsTest, NoneIsPreparedIfOneIsInvalid) {
  EXPECT_TRUE(Prepare(database, {{"a", "1"}, {"", "2"}}).empty());
  EXPECT_TRUE(Prepare(database, {{std::string(kMaxKeyBytes + 1, 'k'), "1"}}).empty());
  EXPECT_TRUE(Prepare(database, {{"a", std::string(kMaxValueBytes + 1, 'v')}}).empty());
}

TEST_F(PreparedPutsTest, ASnapshotTakesNone) {
  Must(database.Run(TakeSnapshot{.name = "frozen", .source = kDefaultKeyspace}));
  EXPECT_FALSE(Must(
      database.Run(CommitPrepared{.keyspace = "frozen", .puts = Prepare(database, {{"a", "1"}})})));
  EXPECT_EQ(Get(database, "a", "frozen"), std::nullopt);
}

TEST_F(PreparedPutsTest, ThoseThatWereOvertakenByTooManyRevisionsAreDeclined) {
  PreparedPuts puts = Prepare(database, {{"late", "1"}});
  while (database.revision() < puts.latest_revision()) {
    Must(database.Run(IndependentSteps{.keyspace = kDefaultKeyspace,
                                       .steps = std::vector(1000, PutStep("other", ""))}));
  }
  EXPECT_FALSE(Must(database.Run(CommitPrepared{.puts = std::move(puts)})));
  EXPECT_EQ(Get(database, "late"), std::nullopt);
}

TEST_F(PreparedPutsTest, OnlyAFewMayWaitAtOnce) {
  const Pairs large = {{"a", std::string(kMaxValueBytes, 'v')}};
  std::vector<PreparedPuts> waiting;
  while (waiting.empty() || !waiting.back().empty()) waiting.push_back(Prepare(database, large));
  EXPECT_EQ(waiting.size() - 1, PreparationAllowance::kBytes / kMaxValueBytes);

  waiting.clear();
  EXPECT_FALSE(Prepare(database, large).empty());
}

TEST_F(PreparedPutsTest, NoneIsPreparedNearTheMemoryLimit) {
  Database small(scheduler, {.max_memory = heap::LiveBytes() + (8 << 20)});
  Put(small, "first", "1");
  EXPECT_TRUE(Prepare(small, {{"a", "1"}}).empty());
}

TEST_F(PreparedPutsTest, TheHistoryChargesLargeValuesWhatTheyReallyTake) {
  constexpr size_t kValueBytes = 64 << 10;
  Database small(scheduler, {.watch_history = 100 * kValueBytes});
  for (int i = 0; i < 200; ++i) Put(small, "key", std::string(kValueBytes, 'v'));
  const Revision kept = small.revision() - small.dispatcher().feed().oldest();
  EXPECT_LE(kept * heap::Footprint(kValueBytes + 1), 100 * kValueBytes);
  EXPECT_GT(kept, 70);
}

// However a value goes, it is the history's from then on, and no longer data.
TEST_F(PreparedPutsTest, ValuesThatOnlyTheHistoryHoldsDoNotCountAsData) {
  const std::string value(100'000, 'v');
  const size_t before = SettledBytes();
  for (const char* key : {"replaced", "deleted", "range:1"}) Put(database, key, value);
  EXPECT_GT(SettledBytes(), before + 3 * value.size());

  Put(database, "replaced", "");
  Must(Transact(database, {DeleteStep("deleted")}));
  Must(database.Run(DeleteRange{{kDefaultKeyspace, Must(KeyRange::Of("range:"))}}));
  EXPECT_LT(SettledBytes(), before + value.size() / 10);
}

}  // namespace
}  // namespace coppice::testing
