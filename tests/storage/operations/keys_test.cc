// What the operations mean.
#include <random>
#include <thread>

#include "storage/base/limits.h"
#include "storage/operations/keys/sweep.h"
#include "tests/support/interleaving.h"
#include "tests/support/leak_check.h"
#include "tests/support/test_database.h"
#include "tests/support/workload.h"

namespace coppice::testing {
namespace {

using absl::StatusCode;
using namespace std::chrono_literals;

class DatabaseTest : public ::testing::Test {
 protected:
  void PutNumbered(const std::string& prefix, size_t count, Expiry expiry = {}) {
    for (size_t first = 0; first < count; first += kMaxOperations) {
      std::vector<std::string> keys(std::min(kMaxOperations, count - first));
      std::vector<Step> steps;
      for (size_t i = 0; i < keys.size(); ++i) {
        keys[i] = prefix + std::to_string(first + i);
        steps.push_back(PutStep(keys[i], "100", expiry));
      }
      Must(Transact(database, steps));
    }
  }

  // The step is refused, and so is a transaction's earlier put.
  void ExpectRefused(const Step& step, StatusCode code, const std::string& text,
                     std::string_view keyspace = kDefaultKeyspace) {
    const Model before = Model::Of(database);
    EXPECT_THAT(Transact(database, {PutStep("bystander", "x"), step}, keyspace),
                FailsWith(code, text));
    EXPECT_TRUE(Model::Of(database) == before);
  }

  LeakCheck leaks;
  TestClock clock;
  Scheduler scheduler{3};
  Database database{scheduler, {clock.AsClock()}};
};

TEST(Database, AgreesWithTheModel) {
  const LeakCheck leaks;
  Scheduler scheduler(2);
  ForEachSeed(24, [&](uint64_t seed) {
    TestClock clock;
    Database database(scheduler, {clock.AsClock()});
    // The larger size takes scans past the length that is read at once.
    Workload workload(seed, clock, seed % 6 == 0 ? 1200 : 20);
    for (int i = 0; i < 400 && !::testing::Test::HasFailure(); ++i) {
      ASSERT_THAT(workload.RunOne(database), IsOk());
    }
    EXPECT_EQ(Model::Of(database), workload.model());
  });
}

TEST(Entry, KeepsEveryWidthOfItsFields) {
  const LeakCheck leaks;
  for (const size_t size : {0, 1, 255, 256, 16384}) {
    for (const Revision revision : {Revision{0}, Revision{255}, Revision{256}, ~Revision{0}}) {
      for (const Time deadline : {Time(), kLatestTime, kNever}) {
        const std::string text(size, '\xFF');
        EXPECT_EQ(StoredOf(*Entry::Make("k", text, revision, deadline)),
                  (Stored{text, revision, deadline}));
        EXPECT_EQ(Entry::Make(text, "v", revision, deadline)->key(), text);
      }
    }
  }
}

TEST_F(DatabaseTest, APrefixEndsWhereItShouldForEveryByte) {
  for (int byte = 0; byte < 256; ++byte) {
    const std::string key(1, static_cast<char>(byte));
    Put(database, key, "");
    Put(database, key + "\xFF\xFF", key);
  }
  for (int byte = 0; byte < 256; ++byte) {
    const std::string key(1, static_cast<char>(byte));
    EXPECT_EQ(Get(database, key), "");
    EXPECT_EQ(Must(database.Run(Count{"default", Must(KeyRange::Of(key))})).keys, 2U);
    const Rows rows = ScanRows(database, "default", {Must(KeyRange::Of(key + "\xFF"))});
    ASSERT_EQ(rows.size(), 1U);
    EXPECT_EQ(rows[0].second.value, key);
  }
}

TEST_F(DatabaseTest, ConditionsTestRevisionsAndValues) {
  Put(database, "k", "");
  const auto holds = [&](std::string_view key, Expectation expect) {
    return !Must(Transact(database, {CheckStep(key, expect)})).failed_step;
  };
  using Kind = Expectation::Kind;
  EXPECT_TRUE(holds("k", {Kind::kRevision, 1}));
  EXPECT_FALSE(holds("k", {Kind::kRevision, 0}));
  EXPECT_TRUE(holds("missing", {Kind::kRevision, 0}));
  EXPECT_TRUE(holds("k", {.kind = Kind::kValue, .value = ""}));
  EXPECT_FALSE(holds("k", {.kind = Kind::kValue, .value = "x"}));
  EXPECT_FALSE(holds("missing", {.kind = Kind::kValue, .value = ""}));
}

TEST_F(DatabaseTest, EachBadStepHasItsOwnErrorAndChangesNothing) {
  const std::string longest_key(kMaxKeyBytes, 'k');
  const std::string largest_value(kMaxValueBytes, 'v');
  Put(database, longest_key, largest_value);
  Put(database, "max", "9223372036854775807");
  Put(database, "min", "-9223372036854775808");
  Must(database.Run(TakeSnapshot{"frozen", "default"}));

  ExpectRefused(PutStep("", "v"), StatusCode::kInvalidArgument, "step 2 of 2: the key is empty");
  ExpectRefused(PutStep(longest_key + "k", "v"), StatusCode::kInvalidArgument, "key is 16385");
  ExpectRefused(PutStep("k", largest_value + "v"), StatusCode::kInvalidArgument,
                "value is 3145729");
  ExpectRefused(IncrementStep("max", 1), StatusCode::kOutOfRange, "overflows");
  ExpectRefused(IncrementStep("min", -1), StatusCode::kOutOfRange, "overflows");
  ExpectRefused(PutStep("k", "v", Expiry::After(0s)), StatusCode::kInvalidArgument, "positive");
  ExpectRefused(PutStep("k", "v", Expiry::After(Duration::max())), StatusCode::kOutOfRange,
                "lifetime is too long");
  ExpectRefused(ExpireStep("max", Expiry::At(Time(-1s))), StatusCode::kOutOfRange, "1970 to 9999");
  ExpectRefused(PutStep("k", "v"), StatusCode::kNotFound, "\"nowhere\"", "nowhere");
  ExpectRefused(PutStep("k", "v"), StatusCode::kFailedPrecondition, "is a snapshot", "frozen");

  EXPECT_THAT(Read(database, {GetStep("")}), FailsWith(StatusCode::kInvalidArgument, "empty"));
  EXPECT_THAT(Transact(database, std::vector(kMaxOperations + 1, PutStep("k", "v"))),
              FailsWith(StatusCode::kInvalidArgument, "10001 operations"));
  EXPECT_THAT(Transact(database, std::vector(30, ExpireStep(longest_key, {}))),
              FailsWith(StatusCode::kResourceExhausted, "more than 64 MiB"));
  EXPECT_EQ(database.revision(), 4U);
}

TEST_F(DatabaseTest, OnlyAPlainNumberCanBeIncremented) {
  for (const char* text : {"", "x", "1x", " 1", "+1", "007", "-0", "1.0", "9223372036854775808"}) {
    Put(database, "k", text);
    ExpectRefused(IncrementStep("k", 1), StatusCode::kFailedPrecondition, "not a signed 64-bit");
  }
}

TEST_F(DatabaseTest, NamesAreShortUtf8WithoutControlCharacters) {
  for (const std::string& name : {std::string(), std::string(256, 'n'), std::string("a\0b", 3),
                                  std::string("a\n"), std::string("\x7F"), std::string("\xC2\x85"),
                                  std::string("\xFF"), std::string("\xED\xA0\x80")}) {
    EXPECT_THAT(database.Run(CreateKeyspace{name}),
                FailsWith(StatusCode::kInvalidArgument, "name"));
  }
  for (const std::string& name : {std::string(255, 'n'), std::string("../é ¡日本")}) {
    EXPECT_THAT(database.Run(CreateKeyspace{name}), IsOk());
  }
}

TEST_F(DatabaseTest, KeyspacesAreLimitedInNumber) {
  for (size_t i = 1; i < kMaxKeyspaces; ++i) Must(database.Run(CreateKeyspace{std::to_string(i)}));
  EXPECT_THAT(database.Run(Fork{"more", "default"}),
              FailsWith(StatusCode::kResourceExhausted, "100000 keyspaces"));
  Must(database.Run(DropKeyspace{"1"}));
  EXPECT_THAT(database.Run(Fork{"more", "default"}), IsOk());
}

TEST_F(DatabaseTest, IndependentStepsFailAloneAndTakeARevisionEach) {
  const auto outcomes = Must(database.Run(IndependentSteps{
      "default", {PutStep("a", "x"), IncrementStep("a", 1), PutStep("a", "y"), GetStep("a")}}));
  EXPECT_EQ(outcomes[0].revision, 1U);
  EXPECT_THAT(outcomes[1].status, FailsWith(StatusCode::kFailedPrecondition, "\"a\""));
  EXPECT_EQ(StoredOf(*outcomes[3].entry), (Stored{"y", 2}));
}

TEST_F(DatabaseTest, AKeyIsAbsentFromItsDeadlineOnButNotInASnapshot) {
  Must(Transact(database, {PutStep("k", "v", Expiry::After(10s))}));
  Must(database.Run(TakeSnapshot{"before", "default"}));
  clock.Advance(10s - 1us);
  EXPECT_EQ(Get(database, "k"), "v");
  clock.Advance(1us);
  EXPECT_EQ(Get(database, "k"), std::nullopt);
  EXPECT_EQ(Get(database, "k", "before"), "v");
  clock.Advance(-5s);
  EXPECT_EQ(Get(database, "k"), std::nullopt) << "it came back when the clock was set back";
}

TEST_F(DatabaseTest, TheSweepGivesBackTheMemoryOfWhatExpired) {
  const size_t empty = SettledBytes();
  PutNumbered("k", 7000, Expiry::After(1s));
  Must(database.Run(TakeSnapshot{"one", "default", 1s}));
  Must(database.Run(TakeSnapshot{"two", "default", 1s}));
  database.SweepIfDue();
  EXPECT_EQ(database.revision(), 3U);
  clock.Advance(1s);
  database.SweepIfDue();
  while (Must(database.Run(ListKeyspaces())).totals.expired_keys < 7000) std::this_thread::yield();
  while (SettledBytes() != empty) Must(database.Run(ListKeyspaces()));
}

TEST_F(DatabaseTest, ALongScanKeepsItsRevisionThroughAnything) {
  PutNumbered("k", 70'000);
  Scan::Result scan = Must(database.Run(Scan{"default"}));
  EXPECT_EQ(Must(database.Run(DeleteRange{{"default", Must(KeyRange::Of("k"))}})).keys, 70'000U);
  epoch::Drain();
  EXPECT_EQ(ReadAll(scan.cursor).size(), 70'000U);
  EXPECT_EQ(Get(database, "k69999"), std::nullopt);
}

TEST_F(DatabaseTest, AShortScanPinsOnlyItsResult) {
  PutNumbered("k", 40'000);
  const size_t full = SettledBytes();
  Scan::Result scan = Must(database.Run(Scan{"default", {.limit = 10}}));
  Must(database.Run(DeleteRange{{"default"}}));
  epoch::Drain();
  EXPECT_LT(database.data_bytes(), full / 20);
  EXPECT_EQ(ReadAll(scan.cursor).size(), 10U);
}

TEST_F(DatabaseTest, EveryReadSumsToTheSameTotalDuringTransfers) {
  constexpr size_t kAccounts = 400;
  PutNumbered("a", kAccounts);
  std::vector<std::string> names(kAccounts);
  std::vector<Step> gets(kAccounts);
  for (size_t i = 0; i < kAccounts; ++i) {
    names[i] = "a" + std::to_string(i);
    gets[i] = GetStep(names[i]);
  }

  std::vector<std::jthread> movers(3);
  for (size_t seed = 0; seed < movers.size(); ++seed) {
    movers[seed] = std::jthread([&, seed](const std::stop_token& stop) {
      std::mt19937_64 random(seed);
      while (!stop.stop_requested()) {
        Must(Transact(database, {IncrementStep(names[random() % kAccounts], -7),
                                 IncrementStep(names[random() % kAccounts], 7)}));
      }
    });
  }
  for (int round = 0; round < 100 || database.revision() < 5000; ++round) {
    const Rows rows = ScanRows(database, "default", {.reverse = round % 2 == 0});
    const std::map<std::string, Stored> distinct(rows.begin(), rows.end());
    int64_t scanned = 0;
    for (const auto& [key, stored] : distinct) scanned += std::stoll(stored.value);
    ASSERT_EQ(rows.size(), kAccounts);
    ASSERT_EQ(distinct.size(), kAccounts);
    ASSERT_EQ(scanned, 100 * int64_t{kAccounts});

    int64_t read = 0;
    for (const Outcome& outcome : Must(Read(database, gets)).outcomes) {
      read += std::stoll(std::string(outcome.entry->value()));
    }
    ASSERT_EQ(read, 100 * int64_t{kAccounts});
  }
}

}  // namespace
}  // namespace coppice::testing
