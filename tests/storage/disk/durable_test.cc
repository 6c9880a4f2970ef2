// Checkpoints, backups and the memory limit.
#include "tests/support/durable_fixture.h"
#include "tests/support/interleaving.h"

namespace coppice::testing {
namespace {

using absl::StatusCode;

class DurableTest : public DurableFixture {
 protected:
  struct Size {
    size_t memory;
    size_t disk;
  };

  Size Weigh(DurableDatabase& durable) {
    Checkpoint(durable);
    return {SettledBytes(), disk.used_bytes()};
  }

  Size WeighAfterRestart(std::unique_ptr<DurableDatabase>& durable) {
    const Model model = Model::Of(durable->database());
    Checkpoint(*durable);
    durable.reset();
    durable = Open(disk);
    EXPECT_TRUE(Model::Of(durable->database()) == model);
    return Weigh(*durable);
  }

  // Returns how many it stored.
  static size_t FillUp(Database& database) {
    const std::string value(1000, 'v');
    for (size_t count = 0;; ++count) {
      const auto result = Transact(database, {PutStep("k" + std::to_string(count), value)});
      if (result.ok()) continue;
      EXPECT_THAT(result, kAtTheLimit);
      return count;
    }
  }

  static inline const auto kAtTheLimit = FailsWith(StatusCode::kResourceExhausted, "--max-memory");
};

TEST_F(DurableTest, EverythingComesBackFromTheLogACheckpointOrABackup) {
  ForEachSeed(10, [&](uint64_t seed) {
    SimulatedDisk home;
    Workload workload(seed, clock, seed % 5 == 0 ? 3000 : 20);
    for (int life = 0; life < 4; ++life) {
      const auto durable = Open(home);
      ASSERT_EQ(Model::Of(durable->database()), workload.model());
      for (int i = 0; i < 50; ++i) ASSERT_THAT(workload.RunOne(durable->database()), IsOk());
      if (life % 2 == 0) Checkpoint(*durable);
      SimulatedDisk elsewhere;
      ASSERT_THAT(Restore(BackUp(durable->database()), elsewhere), IsOk());
      ASSERT_EQ(Recover(elsewhere.files()), workload.model());
    }
  });
}

TEST_F(DurableTest, WritersGoOnWhileACheckpointIsWritten) {
  const auto durable = Open(disk);
  Database& database = durable->database();
  PutMany(database, "k", 5000, std::string(200, 'a'));
  const Model captured = Model::Of(database);
  ImageWriter writer(Must(database.Run(CaptureImage())), /*compress=*/false);
  std::string bytes;
  for (char letter = 'b'; !writer.done(); ++letter) {
    bytes += writer.Next();
    PutMany(database, "k", 5000, std::string(200, letter));
  }
  SimulatedDisk elsewhere;
  ASSERT_THAT(Restore(bytes, elsewhere), IsOk());
  EXPECT_TRUE(Recover(elsewhere.files()) == captured);
}

TEST_F(DurableTest, ABackupIsCompressedAndEveryDamageToItIsRefused) {
  const auto durable = Open(disk);
  PutMany(durable->database(), "k", 100, std::string(1000, 'v'));
  const std::string backup = BackUp(durable->database());
  EXPECT_LT(backup.size(), 2000U);
  SimulatedDisk elsewhere;
  for (size_t offset = 0; offset < backup.size(); ++offset) {
    std::string flipped = backup;
    flipped[offset] ^= 1;
    for (const std::string& bytes : {flipped, backup.substr(0, offset), backup + "x"}) {
      ASSERT_THAT(Restore(bytes, elsewhere), FailsWith(StatusCode::kDataLoss, "backup, offset "));
    }
  }
  EXPECT_TRUE(elsewhere.files().empty());
  const Files before = disk.files();
  EXPECT_THAT(Restore(backup, disk),
              FailsWith(StatusCode::kFailedPrecondition, "never overwrites"));
  EXPECT_EQ(disk.files(), before);
}

TEST_F(DurableTest, ForksCostTheirDifferenceEvenIfTheirSourceIsGone) {
  auto durable = Open(disk);
  Database& database = durable->database();
  Must(database.Run(CreateKeyspace{"source"}));
  PutMany(database, "k", 10'000, std::string(500, 'v'), "source");
  const Size one = Weigh(*durable);
  for (int i = 0; i < 10; ++i) {
    const std::string name = "fork" + std::to_string(i);
    Must(database.Run(Fork{name, "source"}));
    PutMany(database, "k" + std::to_string(i), 10, "changed", name);
  }
  Must(database.Run(DropKeyspace{"source"}));
  const Size all = WeighAfterRestart(durable);
  EXPECT_LT(all.disk, one.disk * 101 / 100);
  EXPECT_LT(all.memory, one.memory * 105 / 100);
}

TEST_F(DurableTest, ASeriesOfSnapshotsStaysMostlySharedAfterARestart) {
  auto durable = Open(disk);
  Database& database = durable->database();
  PutMany(database, "k", 2000, std::string(500, 'v'));
  for (int i = 1; i <= 15; ++i) {
    Must(database.Run(TakeSnapshot{"day" + std::to_string(i), "default"}));
    PutMany(database, "k" + std::to_string(i), 100, std::string(500, 'w'));
  }
  const Size before = Weigh(*durable);
  EXPECT_LT(WeighAfterRestart(durable).memory, before.memory * 3 / 2);
}

TEST_F(DurableTest, LargeValuesStaySharedAmongSnapshotsThatDifferInMostKeys) {
  auto durable = Open(disk);
  Database& database = durable->database();
  PutMany(database, "blob", 5, std::string(500'000, 'v'));
  for (int i = 0; i < 5; ++i) {
    Must(database.Run(DeleteRange{{"default", Must(KeyRange::Of("session"))}}));
    PutMany(database, "session" + std::to_string(i) + ":", 1000, "v");
    Must(database.Run(TakeSnapshot{"day" + std::to_string(i), "default"}));
  }
  const Size before = Weigh(*durable);
  EXPECT_LT(before.disk, 3'000'000U);
  EXPECT_LT(WeighAfterRestart(durable).memory, before.memory * 11 / 10);
}

TEST_F(DurableTest, DiskUseLevelsOffUnderEndlessOverwrites) {
  options.checkpoint_after_bytes = 50'000;
  const auto durable = Open(disk);
  size_t most = 0;
  for (int round = 0; round < 300; ++round) {
    PutMany(durable->database(), "k", 100, std::string(100, 'v'));
    durable->Tick();
    while (durable->checkpointer().log_bytes() >= 100'000) durable->Tick();
    most = std::max(most, disk.used_bytes());
  }
  EXPECT_LT(most, 200'000U) << "of 3 MB written";
}

TEST_F(DurableTest, AtTheMemoryLimitOnlyGrowthIsRefused) {
  options.database.max_memory = SettledBytes() + (1 << 20);
  auto durable = Open(disk);
  const size_t stored = FillUp(durable->database());
  EXPECT_GT(stored, 800U);
  EXPECT_LE(SettledBytes(), options.database.max_memory + 4096);

  // What was stored under a limit opens under it, and under a lower one.
  options.database.max_memory -= 100'000;
  durable.reset();
  durable = Open(disk);
  Database& database = durable->database();
  EXPECT_EQ(ScanRows(database).size(), stored);
  EXPECT_THAT(Transact(database, {PutStep("k0", std::string(1000, 'w'))}), IsOk());
  EXPECT_THAT(Transact(database, {PutStep("k0", std::string(2000, 'w'))}), kAtTheLimit);
  EXPECT_THAT(Transact(database, {DeleteStep("k1"), PutStep("new", "")}), kAtTheLimit);
  EXPECT_THAT(database.Run(Fork{"fork", "default"}), kAtTheLimit);
  EXPECT_TRUE(Get(database, "k1"));
  Must(database.Run(DeleteRange{{"default", Must(KeyRange::Of("k", "k5"))}}));
  EXPECT_THAT(Transact(database, {PutStep("new", "")}), IsOk());
}

TEST_F(DurableTest, AtTheMemoryLimitAnOverwriteIsRefusedOnlyIfTheOldValueIsShared) {
  options.database.max_memory = SettledBytes() + (1 << 20);
  auto durable = Open(disk);
  const std::string value(1000, 'v');
  const auto overwrite = [&](std::string_view key, std::string_view keyspace = "default") {
    return Transact(durable->database(), {PutStep(key, value)}, keyspace);
  };
  for (const char* key : {"shared", "left by the fork"}) Must(overwrite(key));
  Must(durable->database().Run(Fork{"fork", "default"}));
  Must(overwrite("left by the fork", "fork"));
  FillUp(durable->database());
  Checkpoint(*durable);
  options.database.max_memory -= 100'000;
  durable.reset();
  durable = Open(disk);

  EXPECT_THAT(overwrite("k0"), IsOk());
  EXPECT_THAT(overwrite("left by the fork"), IsOk());
  EXPECT_THAT(overwrite("left by the fork", "fork"), IsOk());
  EXPECT_THAT(overwrite("shared"), kAtTheLimit);
  EXPECT_THAT(overwrite("shared", "fork"), kAtTheLimit);
  {
    const Scan::Result scan = Must(durable->database().Run(Scan{"default"}));
    EXPECT_THAT(overwrite("k0"), kAtTheLimit);
  }
  EXPECT_THAT(overwrite("k0"), IsOk());
}

TEST_F(DurableTest, DeletedKeysInTheWatchHistoryTakeNoRoomFromTheData) {
  options.database.max_memory = SettledBytes() + (1 << 20);
  const auto durable = Open(disk);
  Database& database = durable->database();
  for (int round = 0; round < 10; ++round) {
    // The keys differ early, or the key order would store their padding only once.
    for (int i = 0; i < 300; ++i) {
      Put(database, "k" + std::to_string(i) + std::string(1000, 'k'), "");
    }
    Must(database.Run(DeleteRange{{"default", Must(KeyRange::Of("k"))}}));
    epoch::Drain();
  }
  EXPECT_EQ(database.dispatcher().feed().oldest(), 0);
  EXPECT_GT(FillUp(database), 800U);
}

TEST_F(DurableTest, WhatASnapshotPinsCountsAgainstTheLimit) {
  options.database.max_memory = SettledBytes() + (1 << 20);
  const auto durable = Open(disk);
  Database& database = durable->database();
  PutMany(database, "k", 700, std::string(1000, 'v'));
  Must(database.Run(TakeSnapshot{"pin", "default"}));
  EXPECT_LT(FillUp(database), 350U);
  Must(database.Run(DropKeyspace{"pin"}));
  EXPECT_GT(FillUp(database), 800U);
}

}  // namespace
}  // namespace coppice::testing
