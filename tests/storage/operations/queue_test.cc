// What the model in queue_model_test.cc leaves out: waiting, races, limits and memory.
#include <future>
#include <set>

#include "storage/operations/queues/bulk_jobs.h"
#include "storage/operations/queues/lease.h"
#include "storage/operations/queues/queues.h"
#include "tests/support/durable_fixture.h"

namespace coppice::testing {
namespace {

using namespace std::chrono_literals;

class QueueTest : public DurableFixture {
 protected:
  static JobId Push(Database& database, NewJob job) {
    return Must(database.Run(PushJobs{job.queue, {job}})).jobs.at(0).id;
  }
  JobId Push(NewJob job) { return Push(database, job); }

  std::string Lease(std::string_view queue) {
    return LeaseToken::Of(*Must(database.Run(LeaseJobs{queue})).jobs.at(0)).ToString();
  }

  auto Wait(std::string_view queue, std::stop_token abandoned = {}) {
    std::promise<absl::StatusOr<LeaseJobs::Result>> promise;
    auto future = promise.get_future();
    SubmitLease(database, {.queue = queue, .wait = 1h, .abandoned = std::move(abandoned)},
                [promise = std::move(promise)](auto result) mutable {
                  promise.set_value(std::move(result));
                });
    EXPECT_GT(Stats(queue).waiting_workers, 0);
    return future;
  }

  static JobId IdFrom(auto& future) { return Must(future.get()).jobs.at(0)->id(); }

  DescribeQueues::Item Stats(std::string_view queue) {
    return Must(database.Run(DescribeQueues{queue})).queues.at(0);
  }

  void Pass(Duration time) {
    clock.Advance(time);
    database.SweepQueuesIfDue();
  }

  Database database{scheduler, options.database};
};

TEST_F(QueueTest, WaitingWorkersAreServedInTurn) {
  auto first = Wait("q");
  auto second = Wait("q");
  const JobId id = Push({"q"});
  EXPECT_EQ(IdFrom(first), id);
  EXPECT_EQ(Stats("q").waiting_workers, 1);
  Pass(29s);
  EXPECT_EQ(Stats("q").waiting_workers, 1);
  Pass(1s);
  EXPECT_EQ(Must(second.get()).jobs.at(0)->progress.attempts, 2);
}

TEST_F(QueueTest, EachWayInWhichAJobBecomesReadyWakesAWorker) {
  const auto wakes = [&](std::string_view queue, JobId id, const std::function<void()>& action) {
    auto worker = Wait(queue);
    action();
    EXPECT_EQ(IdFrom(worker), id) << queue;
  };
  wakes("delay", Push({.queue = "delay", .delay = 1s}), [&] { Pass(1s); });
  wakes("merge", Push({"a"}), [&] { Must(database.Run(MergeQueues{"a", "merge"})); });
  wakes("move", Push({"b"}), [&] { Must(database.Run(MoveJobs{"b", "move"})); });
  const JobId single = Push({"c"});
  wakes("one", single, [&] { Must(database.Run(MoveJobs{"c", "one", single})); });
  Must(database.Run(PauseQueue{"pause"}));
  wakes("pause", Push({"pause"}), [&] { Must(database.Run(PauseQueue{"pause", false})); });
  const JobId nacked = Push({"nack"});
  wakes("nack", nacked, [&, lease = Lease("nack")] { Must(database.Run(NackJob{lease, 0s})); });
  const JobId dead = Push({.queue = "retry", .max_attempts = 1});
  Must(database.Run(NackJob{Lease("retry")}));
  wakes("retry", dead, [&] { Must(database.Run(RetryJobs{"retry"})); });
}

TEST_F(QueueTest, WorkersFollowAMergeButStayAfterAMoveOrDrop) {
  auto worker = Wait("a");
  Must(database.Run(MergeQueues{"b", "a"}));
  Push({.queue = "b", .delay = 1s});
  Must(database.Run(MoveJobs{"a", "c"}));
  Pass(1s);
  EXPECT_EQ(Stats("b").waiting_workers, 1);
  Must(database.Run(DropQueue{"b"}));
  Push({"b"});
  EXPECT_EQ(Stats("b").count(JobState::kReady), 1);
  const JobId id = Push({"a"});
  EXPECT_EQ(IdFrom(worker), id);
}

TEST_F(QueueTest, ALeaseLeavesNoQueueBehind) {
  const auto listed = [&] { return Must(database.Run(DescribeQueues())).queues.size(); };
  EXPECT_TRUE(Must(database.Run(LeaseJobs{"typo"})).jobs.empty());
  EXPECT_EQ(listed(), 0);
  auto worker = Wait("typo");
  EXPECT_EQ(listed(), 1);
  EXPECT_EQ(Must(database.Run(DropQueue{"typo"})).jobs, 0);
  Pass(1h);
  EXPECT_TRUE(Must(worker.get()).jobs.empty());
  EXPECT_EQ(listed(), 0);
  EXPECT_EQ(database.revision(), 0);
}

TEST_F(QueueTest, OneLeaseOfABatchTellsNothingOfAnother) {
  for (int i = 0; i < 100; ++i) Push({"q"});
  const auto jobs = Must(database.Run(LeaseJobs{"q", 100})).jobs;
  std::set<uint64_t> steps;
  for (size_t i = 1; i < jobs.size(); ++i) {
    steps.insert(jobs[i]->progress.nonce - jobs[i - 1]->progress.nonce);
    const std::string forged = LeaseToken{jobs[i]->id(), jobs[0]->progress.nonce}.ToString();
    EXPECT_EQ(Must(database.Run(AckJobs{{forged}})).lost.size(), 1);
  }
  EXPECT_EQ(steps.size(), 99);
}

TEST_F(QueueTest, AWaitEndsAtItsTimeOrWhenTheDatabaseCloses) {
  auto timed = Wait("q");
  Pass(1h);
  EXPECT_TRUE(Must(timed.get()).jobs.empty());
  auto cut_short = Wait("q");
  database.Quiesce();
  EXPECT_TRUE(Must(cut_short.get()).jobs.empty());
}

TEST_F(QueueTest, AWorkerThatLeavesStrandsNoJob) {
  for (int round = 0; round < 300; ++round) {
    std::stop_source gone;
    auto leaving = Wait("q", gone.get_token());
    auto staying = Wait("q");
    const std::jthread leaver([&] { gone.request_stop(); });
    const JobId id = Push({"q"});
    const auto left = leaving.get();
    // If it got its answer first, the job is its own.
    if (left.ok()) Push({"q"});
    const JobRef job = Must(staying.get()).jobs.at(0);
    ASSERT_EQ(job->id(), id + left.ok());
    ASSERT_EQ(job->progress.attempts, 1);
  }
}

TEST_F(QueueTest, AJobIsGivenBackIfItsWorkerLeftWhileTheLogWasWritten) {
  const auto durable = Open(disk);
  const JobId id = Push(durable->database(), {.queue = "q", .max_attempts = 1});
  std::stop_source gone;
  disk.SetHook([&](auto, const auto&) {
    gone.request_stop();
    return absl::OkStatus();
  });
  std::promise<absl::Status> status;
  SubmitLease(durable->database(), {.queue = "q", .abandoned = gone.get_token()},
              [&](const auto& result) { status.set_value(result.status()); });
  EXPECT_TRUE(absl::IsCancelled(status.get_future().get()));
  const JobRef job = Must(durable->database().Run(LeaseJobs{"q"})).jobs.at(0);
  EXPECT_EQ(std::pair(job->id(), job->progress.attempts), std::pair(id, 1U));
  durable->database().Quiesce();
}

TEST_F(QueueTest, WhenAnAckRacesTheEndOfItsLeaseExactlyOneWins) {
  for (int round = 0; round < 500; ++round) {
    Push({"q"});
    const std::string lease = Lease("q");
    auto again = std::async(std::launch::async, [&] {
      clock.Advance(30s);
      return Must(database.Run(LeaseJobs{"q"})).jobs;
    });
    for (int i = 0; i < round % 50; ++i) std::this_thread::yield();
    const bool acked = Must(database.Run(AckJobs{{lease}})).lost.empty();
    const std::vector<JobRef> returned = again.get();
    ASSERT_NE(acked, !returned.empty());
    if (!acked) Must(database.Run(CancelJob{returned[0]->id()}));
  }
}

TEST_F(QueueTest, AJobThatWasReadyStaysSoIfTheClockIsSetBackAcrossARestart) {
  auto durable = Open(disk);
  for (int i = 0; i < 3; ++i) Push(durable->database(), {"q"});
  const auto leased = Must(durable->database().Run(LeaseJobs{"q", 2})).jobs;
  Must(durable->database().Run(NackJob{LeaseToken::Of(*leased[0]).ToString(), 0s}));
  clock.Advance(1min);
  EXPECT_EQ(Must(durable->database().Run(PeekJobs{"q"})).total, 3);
  durable.reset();
  clock.Advance(-1h);
  EXPECT_EQ(Must(Open(disk)->database().Run(PeekJobs{"q"})).total, 3);
}

TEST_F(QueueTest, AnOldLeaseIsRefusedWhileANewOneHoldsTheJob) {
  Push({"q"});
  const std::string old = Lease("q");
  clock.Advance(30s);
  const std::string present = Lease("q");
  EXPECT_FALSE(Must(database.Run(NackJob{old})).job);
  EXPECT_THAT(Must(database.Run(ExtendLeases{{old}, 1s})).lost, ::testing::ElementsAre(0));
  EXPECT_THAT(Must(database.Run(AckJobs{{old, present, present}})).lost,
              ::testing::ElementsAre(0, 2));
}

TEST_F(QueueTest, BadInputIsRefusedAndChangesNothing) {
  const auto invalid = [](const char* text) {
    return FailsWith(absl::StatusCode::kInvalidArgument, text);
  };
  const std::string large(kMaxValueBytes + 1, 'x');
  EXPECT_THAT(database.Run(PushJobs{"a\nb"}), invalid("control character"));
  EXPECT_THAT(database.Run(PushJobs{"q", {{"q"}, {"q", large}}}),
              invalid("job 2 of 2: the payload"));
  EXPECT_THAT(database.Run(PushJobs{"q", {{.queue = "q", .delay = -1s}}}), invalid("negative"));
  EXPECT_THAT(database.Run(PushJobs{"q", {{.queue = "q", .dedupe_key = large}}}), invalid("key"));
  EXPECT_THAT(database.Run(LeaseJobs{""}), invalid("empty"));
  EXPECT_THAT(database.Run(LeaseJobs{"q", 10'001}), invalid("limit is 10000"));
  EXPECT_THAT(database.Run(LeaseJobs{"q", 1, 0s}), invalid("must be positive"));
  EXPECT_THAT(database.Run(LeaseJobs{"q", 1, 1s, Duration::max()}),
              FailsWith(absl::StatusCode::kOutOfRange, "the wait"));
  EXPECT_THAT(database.Run(MergeQueues{"q", "\xff"}), invalid("UTF-8"));
  EXPECT_THAT(database.Run(MoveJobs{"q", "q"}),
              FailsWith(absl::StatusCode::kFailedPrecondition, "one queue"));
  for (const char* token :
       {"", "7", "7-", "-0123456789abcdef", "7-0123456789abcde", "7-0123456789abcdeg"}) {
    EXPECT_THAT(database.Run(AckJobs{{token}}), invalid("not a lease token"));
  }
  EXPECT_EQ(database.revision(), 0);
  EXPECT_TRUE(Must(database.Run(DescribeQueues())).queues.empty());
}

TEST_F(QueueTest, AtTheMemoryLimitPushesAreRefusedAndWorkGoesOn) {
  Database small(scheduler, {.max_memory = SettledBytes() + (1 << 20)});
  const std::string payload(1000, 'x');
  size_t pushed = 0;
  while (small.Run(PushJobs{"q", {{"q", payload}}}).ok()) ASSERT_LT(++pushed, 1100);
  EXPECT_GT(pushed, 700);
  for (const JobRef& job : Must(small.Run(LeaseJobs{"q", 100})).jobs) {
    EXPECT_TRUE(Must(small.Run(AckJobs{{LeaseToken::Of(*job).ToString()}})).lost.empty());
  }
  EXPECT_THAT(small.Run(PushJobs{"q", {{"q", payload}}}), IsOk());
}

TEST_F(QueueTest, MakingMovingMergingAndDroppingLeaksNothing) {
  Push({"lasting"});
  const auto churn = [&](int rounds) {
    for (int i = 0; i < rounds; ++i) {
      const std::string name = std::to_string(i);
      const JobId id = Push({.queue = name, .dedupe_key = "key"});
      Must(database.Run(MoveJobs{name, "lasting"}));
      Must(database.Run(CancelJob{id}));
      Push({.queue = "other", .delay = 1h, .dedupe_key = name});
      Must(database.Run(MergeQueues{"other", name}));
      Must(database.Run(DropQueue{name}));
      database.SweepQueuesIfDue();
    }
    Must(database.Run(SweepQueues()));
    return SettledBytes();
  };
  const size_t before = churn(100);
  EXPECT_LT(churn(10'000), before + (32 << 10));
}

TEST_F(QueueTest, AChainOfMergesSurvivesARestore) {
#ifdef __SANITIZE_THREAD__  // It is slow here, and this is about the depth of the stack.
  constexpr int kNames = 5001;
#else
  constexpr int kNames = 100'001;
#endif
  std::vector<std::string> names(kNames);
  for (int i = 0; i < kNames; ++i) {
    names[i] = std::to_string(i);
    Push({names[i]});
  }
  for (int i = kNames - 1; i > 0; --i) Must(database.Run(MergeQueues{names[i - 1], names[i]}));
  ASSERT_THAT(Restore(BackUp(database), disk), IsOk());
  for (const auto durable = Open(disk); Database * copy : {&database, &durable->database()}) {
    EXPECT_EQ(Must(copy->Run(LeaseJobs{names.back()})).jobs.at(0)->id(), 1);
    EXPECT_EQ(Must(copy->Run(DropQueue{names[500]})).jobs, kNames);
  }
}

TEST_F(QueueTest, ABackupSeesJobsAndKeysAtOneRevision) {
  const auto durable = Open(disk);
  const std::jthread writer([&](const std::stop_token& stop) {
    const NewJob job{"q"};
    const Transaction both{kDefaultKeyspace,
                           {IncrementStep("n", 1), {.kind = Step::Kind::kPush, .job = &job}}};
    while (!stop.stop_requested()) {
      auto first = Begin(durable->database(), both);
      Must(durable->database().Run(both));
      Must(first.get());
    }
  });
  for (int round = 0; round < 30; ++round) {
    SimulatedDisk copy;
    ASSERT_THAT(Restore(BackUp(durable->database()), copy), IsOk());
    const auto restored = Open(copy);
    ASSERT_EQ(Get(restored->database(), "n").value_or("0"),
              std::to_string(Must(restored->database().Run(PeekJobs{"q"})).total));
  }
}

TEST_F(QueueTest, OnAFullDiskReadsAnswer) {
  const auto durable = Open(disk);
  Database& stored = durable->database();
  Push(stored, {"q"});
  Must(stored.Run(LeaseJobs{"q"}));
  clock.Advance(1h);
  disk.SetCapacity(disk.used_bytes());
  EXPECT_EQ(Must(stored.Run(PeekJobs{"q", JobState::kLeased})).total, 1);
  EXPECT_EQ(Must(stored.Run(DescribeQueues())).queues.size(), 1);
  disk.SetCapacity(SIZE_MAX);
  EXPECT_EQ(Must(stored.Run(PeekJobs{"q"})).total, 1);
}

}  // namespace
}  // namespace coppice::testing
