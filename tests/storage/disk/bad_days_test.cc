// Damaged files, a full disk and failed syncs.
#include <xxhash.h>

#include <atomic>
#include <cstring>
#include <latch>
#include <thread>

#include "tests/support/durable_fixture.h"

namespace coppice::testing {
namespace {

using absl::StatusCode;
using ::testing::AllOf;
using ::testing::ElementsAre;
using ::testing::HasSubstr;

// A checkpoint with a fork, and three segments after it, cleanly closed.
class DamageTest : public DurableFixture {
 protected:
  DamageTest() {
    options.log.segment_bytes = 150;
    const auto durable = Open(disk);
    Database& database = durable->database();
    PutMany(database, "old", 3, "v");
    Must(database.Run(Fork{"fork", "default"}));
    Put(database, "forked", "v", "fork");
    Checkpoint(*durable);
    for (int i = 4; i <= 9; ++i) Put(database, "revision" + std::to_string(i), "v");
    model = Model::Of(database);
    EXPECT_THAT(durable->Close(), IsOk());
    sound = disk.files();
  }

  std::string FileWith(std::string_view bytes) const {
    for (const auto& [name, contents] : sound) {
      if (contents.find(bytes) != std::string::npos) return name;
    }
    throw std::logic_error("no file has those bytes");
  }

  Files Spoiled(std::string_view bytes) const {
    Files files = sound;
    std::string& file = files[FileWith(bytes)];
    file[file.find(bytes)] ^= 1;
    return files;
  }

  void ExpectRefused(const Files& files, const std::string& name) {
    SimulatedDisk damaged(files);
    ASSERT_THAT(TryOpen(damaged), AllOf(FailsWith(StatusCode::kDataLoss, name + ", offset "),
                                        FailsWith(StatusCode::kDataLoss, "--repair")));
    ASSERT_EQ(damaged.files(), files);
  }

  // Returns what it gave up, and what is left.
  std::pair<std::vector<std::string>, Model> Repaired(const Files& files) {
    SimulatedDisk damaged(files);
    const Repair repair = Must(RepairDirectory(damaged, {scheduler}));
    EXPECT_FALSE(repair.losses.empty());
    EXPECT_EQ(damaged.preserved(), files);
    return {repair.losses, Recover(damaged.files())};
  }

  Model model;
  Files sound;
};

TEST_F(DamageTest, EveryChangedByteAndEveryCutIsRefusedAndCanBeRepaired) {
  ASSERT_EQ(sound.size(), 5U);
  for (const auto& [name, bytes] : sound) {
    for (size_t offset = 0; offset < bytes.size() && !HasFailure(); ++offset) {
      SCOPED_TRACE(name + " at " + std::to_string(offset));
      Files flipped = sound;
      flipped[name][offset] ^= 0x10;
      Files cut = sound;
      cut[name].resize(offset);
      for (const Files& files : {flipped, cut}) {
        ExpectRefused(files, name);
        EXPECT_GT(Repaired(files).second.revision, model.revision);
      }
    }
  }
}

TEST_F(DamageTest, EveryMissingFileIsRefusedAndCanBeRepaired) {
  for (const auto& [name, bytes] : sound) {
    Files files = sound;
    files.erase(name);
    ExpectRefused(files, name);
    EXPECT_THAT(Repaired(files).first.at(0), HasSubstr(name + ", offset 0: the file is missing"));
  }
}

TEST_F(DamageTest, ANewerFormatIsRefusedEvenByRepair) {
  for (const auto& [name, bytes] : sound) {
    Files files = sound;
    std::string& file = files[name];
    file[8] = 99;
    const auto checksum = static_cast<uint32_t>(XXH3_64bits(file.data(), 20));
    std::memcpy(&file[20], &checksum, sizeof checksum);
    SimulatedDisk newer(files);
    const auto refusal =
        FailsWith(StatusCode::kFailedPrecondition, name + ", offset 8: the file has format 99");
    EXPECT_THAT(TryOpen(newer), refusal);
    EXPECT_THAT(RepairDirectory(newer, {scheduler}), refusal);
    EXPECT_EQ(newer.files(), files);
  }
}

TEST_F(DamageTest, RepairGivesUpJustTheDamagedWriteAndSaysWhich) {
  const auto [losses, left] = Repaired(Spoiled("revision6"));
  EXPECT_THAT(losses, ElementsAre(HasSubstr("gave up the writes of revisions 6 to 6")));
  model.spaces["default"].entries.erase("revision6");
  EXPECT_TRUE(left.spaces == model.spaces);
}

TEST_F(DamageTest, RepairLeavesASoundDirectoryAlone) {
  EXPECT_TRUE(Must(RepairDirectory(disk, {scheduler})).losses.empty());
  EXPECT_EQ(disk.files(), sound);
}

TEST_F(DamageTest, AnOldManifestDoesNotHideNewerSegments) {
  const auto durable = Open(disk);
  for (int i = 0; i < 5; ++i) Put(durable->database(), "newer", "v");
  Files files = disk.files();
  files["manifest"] = sound["manifest"];
  ExpectRefused(files, "manifest");
}

using BadDays = DurableFixture;

TEST_F(BadDays, RepairNamesTheKeysThatACheckpointLost) {
  const auto durable = Open(disk);
  PutMany(durable->database(), "k", 9, std::string(200'000, 'v'));
  Checkpoint(*durable);
  Files files = disk.files();
  files[CheckpointName(1)][500'000] ^= 1;
  SimulatedDisk damaged(files);
  EXPECT_THAT(Must(RepairDirectory(damaged, {scheduler})).losses,
              ElementsAre(HasSubstr(R"(the keys between "k1" and "k4" in "default")")));
  EXPECT_EQ(Recover(damaged.files()).spaces["default"].entries.size(), 7U);
}

TEST_F(BadDays, AfterAKillTheLastWriteIsTornOnlyIfNothingVouchesForIt) {
  options.log.sync_interval = std::chrono::milliseconds(1);
  const auto durable = Open(disk);
  Put(durable->database(), "first", "v");
  Put(durable->database(), "last", "v");
  const auto end_of_last = [&] { return disk.files()[SegmentName(1)].find("last") + 7; };
  while (disk.files()[SegmentName(1)].size() == end_of_last()) std::this_thread::yield();
  Files files = disk.files();
  files[SegmentName(1)][end_of_last() - 2] ^= 1;
  SimulatedDisk vouched(files);
  EXPECT_THAT(TryOpen(vouched), FailsWith(StatusCode::kDataLoss, "a record is damaged"));
  files[SegmentName(1)].resize(end_of_last());
  EXPECT_EQ(Recover(files).revision, 1U);
}

TEST_F(BadDays, ADiskThatFillsAtAnyPointRefusesWritesAndLosesNothing) {
  options.log.segment_bytes = 2000;
  std::mt19937_64 random(1);
  auto durable = Open(disk);
  Model model;
  size_t refused_writes = 0;
  size_t refused_checkpoints = 0;
  for (int round = 0; round < 150 && !HasFailure(); ++round) {
    disk.SetCapacity(disk.used_bytes() + random() % 1500);
    if (round % 4 == 0) refused_checkpoints += !StartCheckpoint(*durable).get().ok();
    Workload workload(round, clock, 20, model);
    absl::Status status;
    for (int i = 0; i < 20 && status.ok(); ++i) status = workload.RunOne(durable->database());
    model = status.ok() ? workload.model() : workload.before();
    if (!status.ok()) {
      ++refused_writes;
      EXPECT_THAT(status, FailsWith(StatusCode::kResourceExhausted, "No space left"));
    }
    EXPECT_EQ(Model::Of(durable->database()), model);
    EXPECT_EQ(Recover(disk.AfterPowerCut(random)), model);
    EXPECT_TRUE(durable->healthy());
    if (round % 10 == 0) {
      disk.SetCapacity(0);
      EXPECT_THAT(durable->Close(), IsOk());
      durable.reset();
      durable = Open(disk);
    }
  }
  EXPECT_GT(refused_writes, 20U);
  EXPECT_GT(refused_checkpoints, 5U);
  disk.SetCapacity(SIZE_MAX);
  Put(durable->database(), "room", "again");
  Checkpoint(*durable);
  EXPECT_EQ(disk.files().size(), 3U);
}

TEST_F(BadDays, TheOperatorHearsOnceThatWritesAreRefusedAndOnceThatTheyResume) {
  std::vector<std::string> reports;
  const auto note = [&](Severity, const std::string& text) {
    if (text.starts_with("writes are")) reports.push_back(text);
  };
  const auto durable = Must(DurableDatabase::Open(disk, {scheduler, note}, options));
  disk.SetCapacity(0);
  for (int i = 0; i < 3; ++i) {
    EXPECT_FALSE(durable->database().Run(Transaction{"default", {PutStep("k", "v")}}).ok());
  }
  disk.SetCapacity(SIZE_MAX);
  for (int i = 0; i < 3; ++i) Put(durable->database(), "k", "v");
  EXPECT_THAT(reports, ElementsAre(HasSubstr("refused"), HasSubstr("accepted again")));
}

TEST_F(BadDays, AScanIsNotStarvedByWritesThatKeepFailing) {
  const auto durable = Open(disk);
  Database& database = durable->database();
  disk.SetCapacity(0);
  std::atomic<bool> scanned = false;
  std::latch stopped(4);
  // Each failure submits the next write, so some write is always waiting.
  const std::function<void()> write = [&] {
    if (scanned) {
      stopped.count_down();
      return;
    }
    database.Submit(Transaction{"default", {PutStep("k", "v")}}, [&](const auto&) { write(); });
  };
  for (int i = 0; i < 4; ++i) write();
  for (int i = 0; i < 20; ++i) EXPECT_TRUE(ScanRows(database).empty());
  scanned = true;
  stopped.wait();
}

TEST_F(BadDays, AfterAnyFailedSyncNoWriteIsAcknowledged) {
  options.log.segment_bytes = 150;
  std::mt19937_64 random(1);
  for (int failing = 0; failing < 40; ++failing) {
    SCOPED_TRACE(failing);
    SimulatedDisk failed;
    const auto durable = Open(failed);
    Database& database = durable->database();
    // Just one fails: the next would succeed, though the bytes are gone.
    failed.SetHook([syncs = 0, failing](std::string_view operation, const std::string&) mutable {
      return operation == "sync" && syncs++ == failing ? absl::DataLossError("I/O error")
                                                       : absl::OkStatus();
    });
    int acknowledged = 0;
    for (int i = 1; i < 100; ++i) {
      if (i % 4 == 0 && !StartCheckpoint(*durable).get().ok()) break;
      if (!Transact(database, {IncrementStep("n", 1)}).ok()) break;
      ++acknowledged;
    }
    EXPECT_FALSE(durable->healthy());
    EXPECT_THAT(Transact(database, {PutStep("k", "v")}),
                FailsWith(StatusCode::kUnavailable, "no write is accepted"));
    EXPECT_EQ(Get(database, "n").value_or("0"), std::to_string(acknowledged));
    EXPECT_FALSE(durable->Close().ok());
    EXPECT_GE(Recover(failed.AfterPowerCut(random)).revision, Revision(acknowledged));
  }
}

}  // namespace
}  // namespace coppice::testing
