// When a write can be seen: not before it is durable, and never in part.
#include <future>

#include "tests/support/history.h"
#include "tests/support/interleaving.h"
#include "tests/support/leak_check.h"
#include "tests/support/test_database.h"

namespace coppice::testing {
namespace {

using namespace std::chrono_literals;

// A log that answers when the test says so.
class HeldLog : public Log {
 public:
  void Append(const Batch& batch, Done done) override {
    const std::lock_guard lock(mutex_);
    revisions_ = batch.revision() - batch.base();
    done_ = std::move(done);
    appended_.notify_one();
  }

  std::unique_lock<std::mutex> AwaitBatch() {
    std::unique_lock lock(mutex_);
    appended_.wait(lock, [this] { return done_ != nullptr; });
    return lock;
  }

  // Waits for a batch, answers, and returns how many revisions it had.
  Revision Answer(const absl::Status& status = absl::OkStatus()) {
    std::unique_lock lock = AwaitBatch();
    Done done = std::exchange(done_, nullptr);
    const Revision revisions = revisions_;
    lock.unlock();
    std::move(done)(status);
    return revisions;
  }

 private:
  std::mutex mutex_;
  std::condition_variable appended_;
  Done done_;
  Revision revisions_ = 0;
};

class WritePathTest : public ::testing::Test {
 protected:
  template <Operation T>
  auto Start(T operation) {
    return Begin(database, std::move(operation));
  }

  auto Start(std::vector<Step> steps, std::string_view keyspace = kDefaultKeyspace) {
    return Start(Transaction{keyspace, std::move(steps)});
  }

  template <class Future>
  static bool IsPending(const Future& future) {
    return future.wait_for(0s) == std::future_status::timeout;
  }

  LeakCheck leaks;
  TestClock clock;
  Scheduler scheduler{1};
  HeldLog* log = new HeldLog;
  Database database{scheduler, {clock.AsClock()}, std::unique_ptr<Log>(log)};
};

TEST_F(WritePathTest, NothingThatDependsOnAWriteIsSeenBeforeItIsDurable) {
  auto put = Start({PutStep("k", "v")});
  auto refused = Start({CheckStep("k", {Expectation::Kind::kAbsent})});
  EXPECT_EQ(Get(database, "k"), std::nullopt);
  EXPECT_TRUE(IsPending(put));
  EXPECT_TRUE(IsPending(refused));
  log->Answer();
  EXPECT_EQ(Must(put.get()).revision, 1U);
  EXPECT_EQ(Must(refused.get()).failed_step, 0U);
  EXPECT_EQ(Get(database, "k"), "v");
}

TEST_F(WritePathTest, WritesDecidedMeanwhileSeeEachOtherAndShareOneAppend) {
  std::vector<std::future<absl::StatusOr<Transaction::Result>>> sums(50);
  for (auto& sum : sums) sum = Start({IncrementStep("n", 1)});
  EXPECT_EQ(log->Answer(), 1U);
  EXPECT_EQ(log->Answer(), 49U);
  for (int i = 0; i < 50; ++i) EXPECT_EQ(Must(sums[i].get()).outcomes[0].number, i + 1);
}

TEST_F(WritePathTest, AFailedAppendFailsTheWritesBuiltOnItAndReadsGoOn) {
  auto first = Start({PutStep("k", "1")});
  auto second = Start({IncrementStep("k", 1)});
  auto read = Start({GetStep("k")});
  log->Answer(absl::ResourceExhaustedError("disk full"));
  EXPECT_THAT(first.get(), FailsWith(absl::StatusCode::kResourceExhausted, "disk full"));
  EXPECT_THAT(second.get(), FailsWith(absl::StatusCode::kResourceExhausted, "disk full"));
  EXPECT_FALSE(Must(read.get()).outcomes[0].found);

  auto third = Start({IncrementStep("k", 5)});
  log->Answer();
  EXPECT_EQ(Must(third.get()).revision, 1U);
  EXPECT_EQ(Get(database, "k"), "5");
}

TEST_F(WritePathTest, AForkSplitsTheWritesAroundIt) {
  auto before = Start({PutStep("k", "1")});
  auto fork = Start(Fork{"fork", "default"});
  auto after = Start({IncrementStep("k", 10)});
  auto in_fork = Start({IncrementStep("k", 20)}, "fork");
  for (Revision logged = 0; logged < 4;) logged += log->Answer();
  EXPECT_EQ(Must(before.get()).revision, 1U);
  EXPECT_EQ(Must(fork.get()), 2U);
  EXPECT_EQ(Must(after.get()).outcomes[0].number, 11);
  EXPECT_EQ(Must(in_fork.get()).outcomes[0].number, 21);
}

TEST_F(WritePathTest, AKeyWhoseRenewalIsInTheLogDoesNotVanishAndReturn) {
  auto lock = Start({PutStep("lock", "mine", Expiry::After(1s))});
  log->Answer();
  Must(lock.get());
  auto renewal = Start({ExpireStep("lock", Expiry::After(10s))});
  log->AwaitBatch();
  clock.Advance(2s);
  std::promise<bool> found;
  std::future<bool> seen = found.get_future();
  database.Read({"default", {GetStep("lock")}}, [found = std::move(found)](auto result) mutable {
    found.set_value(result->outcomes[0].found);
  });
  log->Answer();
  EXPECT_TRUE(Must(renewal.get()).outcomes[0].found);
  EXPECT_TRUE(seen.get());
}

using Values = std::map<std::string, std::string>;

// A read by the fast way alone, or nothing if that declines.
std::optional<Values> TryReadBoth(const Database& database) {
  const std::array keys{HashKey("a"), HashKey("b")};
  std::array<const Entry*, 2> found{};
  const epoch::Guard guard;
  if (!database.TryRead("default", keys, found, guard)) return std::nullopt;
  Values values;
  for (const Entry* entry : found) {
    if (entry != nullptr) values.emplace(entry->key(), entry->value());
  }
  return values;
}

TEST(Timeline, AReaderNeitherWaitsForNorSeesAHalfAppliedTransaction) {
  Scheduler scheduler(1);
  Database database(scheduler, {});
  Put(database, "a", "old");
  Interleaving threads;
  auto& writer =
      threads.Spawn([&] { Must(Transact(database, {DeleteStep("a"), PutStep("b", "new")})); });
  ASSERT_TRUE(threads.RunUntil(writer, "ctrie.gcas.propose"));
  ASSERT_TRUE(threads.RunUntil(writer, "ctrie.gcas.propose"));
  EXPECT_EQ(TryReadBoth(database), (Values{{"b", "new"}}));
}

TEST(Timeline, AReadEndsThoughBatchesAreShownFasterThanItCanLookAtThem) {
  const LeakCheck leaks;
  Scheduler scheduler(1);
  Database database(scheduler, {});
  Put(database, "a", "old");
  Interleaving threads;
  auto& reader =
      threads.Spawn([&] { EXPECT_EQ(TryReadBoth(database), (Values{{"a", "during lookups"}})); });
  ASSERT_TRUE(threads.RunUntil(reader, "timeline.override"));
  Put(database, "a", "during lookups");
  ASSERT_TRUE(threads.RunUntil(reader, "timeline.next_batch"));
  Put(database, "a", "after lookups");
  EXPECT_FALSE(threads.RunUntil(reader, "timeline.next_batch"));
}

// Makes one random write, and returns what it does to the model.
History<Values>::Replay WriteAtRandom(Database& database, std::mt19937_64& random) {
  const std::string value = std::to_string(random());
  const auto becomes = [](const Values& after) {
    return [after](Values& model) {
      model = after;
      return true;
    };
  };
  switch (random() % 5) {
    case 0:
      Must(Transact(database, {DeleteStep("a"), PutStep("b", value)}));
      return becomes({{"b", value}});
    case 1:
      Must(database.Run(DeleteRange{{"default", Must(KeyRange::Of("", "a"))}}));
      return becomes({});
    case 2:
      Must(database.Run(Rollback{"default", "start"}));
      return becomes({{"a", "start"}});
    default:
      Must(Transact(database, {PutStep("a", value), PutStep("b", value)}));
      return becomes({{"a", value}, {"b", value}});
  }
}

TEST(Timeline, ReadsAreLinearizableUnderEverySeededSchedule) {
  const LeakCheck leaks;
  Scheduler scheduler(1);
  ForEachSeed(400, [&](uint64_t seed) {
    Database database(scheduler, {});
    Put(database, "a", "start");
    Must(database.Run(TakeSnapshot{"start", "default"}));
    History<Values> history;
    Interleaving threads;
    threads.Spawn([&] {
      std::mt19937_64 random(seed);
      for (int i = 0; i < 6; ++i) {
        const uint64_t began = history.Begin();
        history.End(began, WriteAtRandom(database, random));
        epoch::Collect(SIZE_MAX);
      }
    });
    for (int reader = 0; reader < 2; ++reader) {
      threads.Spawn([&] {
        for (int i = 0; i < 15; ++i) {
          const uint64_t began = history.Begin();
          if (const auto seen = TryReadBoth(database)) {
            history.End(began, [seen](Values& model) { return model == *seen; });
          }
        }
      });
    }
    threads.RunSeeded(seed);
    EXPECT_TRUE(history.IsLinearizable({{"a", "start"}}));
  });
}

}  // namespace
}  // namespace coppice::testing
