// What carries over from one run to the next: the clock, and the lineage of revisions.
#include "storage/base/steady_clock.h"
#include "tests/support/durable_fixture.h"

namespace coppice::testing {
namespace {

using namespace std::chrono_literals;

class ClockTest : public DurableFixture {
 protected:
  ClockTest() {
    options.database.clock = [this] { return steady->Now(); };
  }

  // As a new process would, on a machine that may have been started anew.
  std::unique_ptr<DurableDatabase> Start(Directory& directory) {
    since_boot.store(5s);
    options.steady_clock = &steady.emplace(
        SteadyClock::Sources{clock.AsClock(), [this] { return since_boot.load(); }});
    return Open(directory);
  }

  void Pass(Duration time) {
    since_boot.store(since_boot.load() + time);
    clock.Advance(time);
  }

  void SetWallClock(Duration by) {
    clock.Advance(by);
    steady->MeasureWallOffset();
  }

  static void PutFor(Duration lifetime, DurableDatabase& durable) {
    Must(Transact(durable.database(), {PutStep("k", "v", Expiry::After(lifetime))}));
  }

  void ExpectToLastFor(Duration left, DurableDatabase& durable) {
    const Time deadline = ScanRows(durable.database()).at(0).second.expires_at;
    EXPECT_EQ(steady->wall_offset().ToWall(deadline), clock.now() + left);
    Pass(left - 1us);
    EXPECT_TRUE(Get(durable.database(), "k"));
    Pass(1us);
    EXPECT_FALSE(Get(durable.database(), "k"));
  }

  std::atomic<Duration> since_boot;
  std::optional<SteadyClock> steady;
};

TEST_F(ClockTest, ALifetimeIsRealTimeWhateverTheClockDoes) {
  const auto durable = Start(disk);
  for (const Duration step : {Duration(-1h), Duration(24h)}) {
    PutFor(10s, *durable);
    Pass(4s);
    SetWallClock(step);
    ExpectToLastFor(6s, *durable);
  }
}

TEST_F(ClockTest, AStepIsRememberedOverACrashAndInABackup) {
  for (const Duration step : {Duration(-1h), Duration(24h)}) {
    SimulatedDisk files;
    auto durable = Start(files);
    PutFor(10s, *durable);
    SetWallClock(step);
    durable->Tick();
    ImageWriter writer(Must(durable->database().Run(CaptureImage{steady->wall_offset()})),
                       /*compress=*/true);
    std::string backup;
    while (!writer.done()) backup += writer.Next();
    durable.reset();

    Pass(3s);
    ExpectToLastFor(7s, *Start(files));
    clock.Advance(-7s);
    SimulatedDisk restored;
    ASSERT_THAT(Restore(backup, restored), IsOk());
    ExpectToLastFor(7s, *Start(restored));
  }
}

TEST_F(ClockTest, AClockSetBackWhileTheServerIsDownFreezesNothing) {
  auto durable = Start(disk);
  Put(durable->database(), "k", "early");
  Pass(24h);
  PutFor(10s, *durable);
  durable.reset();
  clock.Advance(-1h);
  ExpectToLastFor(10s, *Start(disk));
}

TEST_F(ClockTest, AWrongClockThatIsPutRightWhileTheServerIsDownExpiresNothing) {
  PutFor(1h, *Start(disk));
  clock.Advance(-720h);
  Start(disk)->Tick();
  // It is then a little behind where it was at first.
  clock.Advance(720h - 5s);
  ExpectToLastFor(1h, *Start(disk));
}

TEST_F(ClockTest, TimesOutsideTheAllowedYearsStayOutsideAndOthersInside) {
  const WallOffset offset{1h};
  EXPECT_EQ(offset.FromWall(Time(1s)), Time());
  EXPECT_EQ(offset.FromWall(Time(-1s)), Time(-1s));
  EXPECT_EQ(offset.FromWall(kLatestTime + 1s), kLatestTime + 1s);
  EXPECT_EQ(offset.ToWall(kLatestTime), kLatestTime);
  EXPECT_EQ(offset.ToWall(kNever), kNever);
}

class LineageTest : public DurableFixture {
 protected:
  // Starts, writes one revision, and crashes. Returns that revision's lineage.
  Lineage WriteOne(Directory& directory) {
    const auto durable = Open(directory);
    Put(durable->database(), "k", "v");
    return durable->lineages().At(durable->database().revision());
  }
};

TEST_F(LineageTest, ARevisionKeepsItsLineageOverRestarts) {
  const Lineage first = WriteOne(disk);
  Open(disk);
  const Lineage second = WriteOne(disk);
  const auto durable = Open(disk);
  EXPECT_EQ(durable->lineages().At(1), first);
  EXPECT_EQ(durable->lineages().At(2), second);
}

TEST_F(LineageTest, ARevisionThatIsUsedAgainHasAnother) {
  const Lineage first = WriteOne(disk);
  SimulatedDisk copy(disk.files());
  SimulatedDisk restored;
  ASSERT_THAT(Restore(BackUp(Open(disk)->database()), restored), IsOk());
  const Lineage second = WriteOne(disk);
  EXPECT_NE(WriteOne(copy), second);
  EXPECT_NE(WriteOne(restored), second);
  EXPECT_EQ(Open(copy)->lineages().At(1), first);
}

TEST_F(LineageTest, OnlySoManyRunsAreKept) {
  const Lineage first = WriteOne(disk);
  Lineage last = 0;
  for (size_t run = 0; run < Lineages::kMaxRuns; ++run) last = WriteOne(disk);
  const auto durable = Open(disk);
  EXPECT_EQ(durable->lineages().runs().size(), Lineages::kMaxRuns);
  EXPECT_EQ(durable->lineages().At(durable->database().revision()), last);
  EXPECT_THAT(durable->lineages().At(1), ::testing::AllOf(::testing::Ne(first), ::testing::Ne(0)));
}

}  // namespace
}  // namespace coppice::testing
