// Work on very many jobs or queues is done in steps, with other commands in between.
#include <fmt/core.h>

#include "storage/operations/queues/bulk_jobs.h"
#include "storage/operations/queues/lease.h"
#include "storage/operations/queues/queues.h"
#include "tests/storage/operations/each_round.h"
#include "tests/support/durable_fixture.h"

namespace coppice::testing {
namespace {

using namespace std::chrono_literals;

class QueueStepsTest : public DurableFixture {
 protected:
  static constexpr size_t kJobs = 10'000;

  void PushMany(NewJob job) {
    std::vector<NewJob> jobs(kJobs, job);
    for (size_t i = 0; i < kJobs; ++i) jobs[i].priority = static_cast<int64_t>(i * 7919 % 5);
    Must(database.Run(PushJobs{job.queue, jobs}));
  }

  void KillMany() {
    PushMany({.queue = "q", .max_attempts = 1});
    Must(database.Run(LeaseJobs{"q", kJobs, 1s}));
    clock.Advance(1s);
    Count(JobState::kDead);
  }

  size_t Count(JobState state) {
    return Must(database.Run(DescribeQueues{"q"})).queues.at(0).count(state);
  }

  // Some round must see the work half done.
  void ExpectSteps(JobState leaving, const std::function<void()>& work) {
    std::atomic<bool> seen_half_done = false;
    const EachRound observer(database, [&](Draft& draft) {
      const size_t count = draft.queues().Find("q")->backlog->count(leaving);
      if (count > 0 && count < kJobs) seen_half_done = true;
    });
    work();
    EXPECT_EQ(Count(leaving), 0);
    EXPECT_TRUE(seen_half_done);
  }

  Database database{scheduler, options.database};
};

TEST_F(QueueStepsTest, ARetry) {
  KillMany();
  ExpectSteps(JobState::kDead, [&] { EXPECT_EQ(Must(database.Run(RetryJobs{"q"})).jobs, kJobs); });
  EXPECT_EQ(Count(JobState::kReady), kJobs);
}

TEST_F(QueueStepsTest, APurgeOfTheReady) {
  PushMany({"q"});
  PushMany({"other"});
  ExpectSteps(JobState::kReady,
              [&] { EXPECT_EQ(Must(database.Run(PurgeJobs{"q", JobState::kReady})).jobs, kJobs); });
  EXPECT_EQ(Must(database.Run(PeekJobs{"other"})).total, kJobs);
}

TEST_F(QueueStepsTest, DelaysThatEndTogether) {
  PushMany({.queue = "q", .delay = 1s});
  ExpectSteps(JobState::kDelayed, [&] { clock.Advance(1s); });
  EXPECT_EQ(Count(JobState::kReady), kJobs);
}

TEST_F(QueueStepsTest, LeasesThatEndTogether) {
  PushMany({"q"});
  Must(database.Run(LeaseJobs{"q", kJobs, 1s}));
  ExpectSteps(JobState::kLeased, [&] { clock.Advance(1s); });
  EXPECT_EQ(Count(JobState::kReady), kJobs);
}

TEST_F(QueueStepsTest, APurgeByAgeLeavesTheYoung) {
  KillMany();
  clock.Advance(1h);
  KillMany();
  EXPECT_EQ(Must(database.Run(PurgeJobs{"q", JobState::kDead, 1h})).jobs, kJobs);
  EXPECT_EQ(Count(JobState::kDead), kJobs);
}

TEST_F(QueueStepsTest, APurgeEndsThoughJobsKeepComing) {
  PushMany({"q"});
  std::atomic<size_t> pushed = 0;
  size_t purged = 0;
  {
    const EachRound producer(database, [&](Draft& draft) {
      const bool has_begun = draft.queues().Find("q")->backlog->count(JobState::kReady) < kJobs;
      if (!has_begun) return;
      EXPECT_THAT((PushJobs{"q", {{"q"}}}.Decide(draft)), IsOk());
      ++pushed;
    });
    purged = Must(database.Run(PurgeJobs{"q", JobState::kReady})).jobs;
  }
  EXPECT_EQ(purged, kJobs);
  EXPECT_GT(pushed, 0);
  EXPECT_EQ(Count(JobState::kReady), pushed);
}

TEST_F(QueueStepsTest, AJobThatIsMovedInMeanwhileSparesNoOther) {
  PushMany({"q"});
  const JobId moved = Must(database.Run(PushJobs{"other", {{"other"}}})).jobs.at(0).id;
  PushMany({"q"});
  bool has_moved = false;
  {
    const EachRound mover(database, [&](Draft& draft) {
      const bool has_begun = draft.queues().Find("q")->backlog->count(JobState::kReady) < 2 * kJobs;
      if (!has_begun || std::exchange(has_moved, true)) return;
      EXPECT_THAT((MoveJobs{"other", "q", moved}.Decide(draft)), IsOk());
    });
    EXPECT_EQ(Must(database.Run(PurgeJobs{"q", JobState::kReady})).jobs, 2 * kJobs + 1);
  }
  EXPECT_EQ(Count(JobState::kReady), 0);
}

TEST_F(QueueStepsTest, AListOfManyQueuesIsOfOneRevision) {
  std::vector<std::string> names(kJobs);
  for (size_t i = 0; i < kJobs; ++i) {
    names[i] = fmt::format("{:05}", i);
    Must(database.Run(PushJobs{names[i], {{names[i]}}}));
  }
  // A job goes back and forth between the first queue and the last, so a list that mixed two
  // revisions would have it twice, or not at all.
  bool is_in_first = true;
  const EachRound mover(database, [&](Draft& draft) {
    const std::string& from = is_in_first ? names.front() : names.back();
    const std::string& to = is_in_first ? names.back() : names.front();
    EXPECT_THAT((MoveJobs{from, to, 1}.Decide(draft)), IsOk());
    is_in_first = !is_in_first;
  });
  // Lists take different numbers of rounds as the names get fewer.
  for (size_t left = kJobs; left > 2000; left -= 2000) {
    const DescribeQueues::Result list = Must(database.Run(DescribeQueues()));
    ASSERT_EQ(list.queues.size(), left);
    EXPECT_EQ(
        list.queues.front().count(JobState::kReady) + list.queues.back().count(JobState::kReady),
        2);
    for (size_t i = left - 2001; i < left - 1; ++i) Must(database.Run(DropQueue{names[i]}));
  }
}

TEST_F(QueueStepsTest, ABackupOfManyQueuesIsOfOneRevision) {
  std::vector<std::string> names(2 * kJobs);
  for (size_t i = 0; i < names.size(); ++i) {
    names[i] = fmt::format("{:05}", i);
    Must(database.Run(PushJobs{names[i], {{names[i]}}}));
  }
  // Each revision from here on drops the last queue.
  const Revision before_drops = database.revision();
  size_t left = names.size();
  std::string backup;
  {
    const EachRound dropper(database, [&](Draft& draft) {
      if (left == kJobs) return;
      EXPECT_THAT(DropQueue{names[--left]}.Decide(draft), IsOk());
    });
    backup = BackUp(database);
  }
  ASSERT_THAT(Restore(backup, disk), IsOk());
  const DescribeQueues::Result list = Must(Open(disk)->database().Run(DescribeQueues()));
  ASSERT_EQ(list.queues.size(), names.size() - (list.revision - before_drops));
  for (const QueueFigures& queue : list.queues) ASSERT_EQ(queue.count(JobState::kReady), 1);
}

TEST_F(QueueStepsTest, ACaptureOfManyQueues) {
  for (size_t i = 0; i < kJobs; ++i) Must(database.Run(PauseQueue{std::to_string(i)}));
  struct CountedCapture : CaptureImage {
    absl::Status Decide(Draft& draft) {
      ++*steps;
      return CaptureImage::Decide(draft);
    }
    size_t* steps;
  };
  size_t steps = 0;
  EXPECT_EQ(Must(database.Run(CountedCapture{{}, &steps})).queues.names.size(), kJobs);
  EXPECT_GT(steps, 2);
}

}  // namespace
}  // namespace coppice::testing
