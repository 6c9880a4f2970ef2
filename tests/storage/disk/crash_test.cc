// A crash before every file operation, of a mixed workload and of the recovery that follows it.
#include <atomic>
#include <set>

#include "tests/support/durable_fixture.h"
#include "tests/support/interleaving.h"

namespace coppice::testing {
namespace {

class CrashTest : public DurableFixture {
 protected:
  struct Crash {
    std::string before;
    size_t acknowledged;  // Operations of the workload.
    Files after_power_cut;
    std::unique_ptr<SimulatedDisk> after_kill;
  };

  // Checkpoints run beside the writes, and small segments fill often.
  void RunWorkload(uint64_t seed, size_t operations) {
    random.seed(seed);
    options.log.segment_bytes = 3000;
    options.log.sync_interval = std::chrono::milliseconds(3);
    crashes.clear();
    states = {Model()};
    std::atomic<size_t> acknowledged = 0;
    SimulatedDisk live;
    live.SetHook([&](std::string_view operation, const std::string& name) {
      seen.insert(std::string(operation) + " " +
                  name.substr(std::min(name.find('.'), name.size())));
      crashes.push_back({std::string(operation) + " " + name, acknowledged,
                         live.AfterPowerCut(random), live.AfterKill()});
      return absl::OkStatus();
    });

    auto durable = Open(live);
    Workload workload(seed, clock, 20);
    std::future<absl::Status> checkpoint;
    for (size_t i = 0; i < operations; ++i) {
      if (i % 30 == 20) checkpoint = StartCheckpoint(*durable);
      if (i % 30 == 28) {
        ASSERT_THAT(checkpoint.get(), IsOk());
      }
      ASSERT_THAT(workload.RunOne(durable->database()), IsOk());
      states.push_back(workload.model());
      ++acknowledged;
    }
    ASSERT_THAT(durable->Close(), IsOk());
    durable.reset();
    EXPECT_EQ(Recover(live.AfterPowerCut(random)), workload.model());
    options.log.sync_interval = std::chrono::hours(1);
  }

  // The state after `least` operations or more, up to the one that was under way.
  void ExpectAState(const Model& found, size_t least, const Crash& crash) {
    for (size_t i = least; i <= crash.acknowledged + 1 && i < states.size(); ++i) {
      if (states[i].LiveAt(clock.now()) == found) return;
    }
    ADD_FAILURE() << "after a crash before " << crash.before << ", found "
                  << ::testing::PrintToString(found) << "\nbut acknowledged "
                  << ::testing::PrintToString(states[crash.acknowledged]);
  }

  // Recovers, and cuts the power at each step of that too. What the recovered server showed, and a
  // write that it took, must then survive another cut.
  void CheckRecovery(SimulatedDisk& crashed, size_t least, const Crash& crash) {
    std::vector<Files> during_recovery;
    crashed.SetHook([&](std::string_view, const std::string&) {
      during_recovery.push_back(crashed.AfterPowerCut(random));
      return absl::OkStatus();
    });
    auto durable = TryOpen(crashed);
    ASSERT_THAT(durable, IsOk()) << "after a crash before " << crash.before;
    crashed.SetHook([](std::string_view, const std::string&) { return absl::OkStatus(); });
    Database& database = (*durable)->database();
    const Model found = Model::Of(database);
    ExpectAState(found, least, crash);
    EXPECT_EQ(Recover(crashed.AfterPowerCut(random)), found);
    if (options.log.sync_always) {
      Put(database, "after", "the crash");
      EXPECT_EQ(Recover(crashed.AfterPowerCut(random)), Model::Of(database));
    }
    for (const Files& files : during_recovery) {
      ExpectAState(Recover(files), options.log.sync_always ? least : 0, crash);
    }
  }

  void CheckEveryCrash() {
    for (const Crash& crash : crashes) {
      SimulatedDisk cut(crash.after_power_cut);
      CheckRecovery(cut, options.log.sync_always ? crash.acknowledged : 0, crash);
      CheckRecovery(*crash.after_kill, crash.acknowledged, crash);
      if (HasFailure()) return;
    }
  }

  std::mt19937_64 random;
  std::vector<Model> states;
  std::vector<Crash> crashes;
  std::set<std::string> seen;
};

TEST_F(CrashTest, EveryCrashKeepsWhatWasAcknowledgedAndNoHalfTransaction) {
  ForEachSeed(3, [&](uint64_t seed) {
    RunWorkload(seed, 90);
    CheckEveryCrash();
  });
  EXPECT_THAT(seen,
              ::testing::IsSupersetOf({"write .log", "sync .log", "create .log", "remove .log",
                                       "write .checkpoint.tmp", "rename .checkpoint.tmp",
                                       "remove .checkpoint", "rename .tmp", "sync ."}));
}

TEST_F(CrashTest, WithIntervalSyncAPowerCutLeavesAnEarlierStateAndAKillLosesNothing) {
  options.log.sync_always = false;
  ForEachSeed(3, [&](uint64_t seed) {
    RunWorkload(seed, 90);
    CheckEveryCrash();
  });
}

TEST_F(CrashTest, ARestoreThatIsCutShortIsNeverServedAndCanBeRepeated) {
  const auto source = Open(disk);
  PutMany(source->database(), "k", 100, "v");
  const Model model = Model::Of(source->database());
  const std::string backup = BackUp(source->database());

  SimulatedDisk target;
  std::vector<Files> cuts;
  target.SetHook([&](std::string_view, const std::string&) {
    for (int i = 0; i < 4; ++i) cuts.push_back(target.AfterPowerCut(random));
    return absl::OkStatus();
  });
  ASSERT_THAT(Restore(backup, target), IsOk());
  size_t unfinished = 0;
  for (const Files& files : cuts) {
    SimulatedDisk cut(files);
    if (!files.empty() && !files.contains("manifest")) {
      ++unfinished;
      EXPECT_THAT(TryOpen(cut), FailsWith(absl::StatusCode::kFailedPrecondition, "did not finish"));
    }
    EXPECT_EQ(Restore(backup, cut).ok(), !files.contains("manifest"));
    EXPECT_EQ(Recover(cut.files()), model);
  }
  EXPECT_GT(unfinished, 20U);
}

}  // namespace
}  // namespace coppice::testing
