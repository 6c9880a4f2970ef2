// A volume that is too small never leaves the database without a way out.
#include "storage/operations/queues/bulk_jobs.h"
#include "storage/operations/queues/lease.h"
#include "tests/support/durable_fixture.h"

namespace coppice::testing {
namespace {

class DiskSpaceTest : public DurableFixture {
 protected:
  static constexpr size_t kVolumeBytes = 2 << 20;

  DiskSpaceTest() { disk.SetVolumeSize(kVolumeBytes); }

  // Writes 0, 1, 2... until one is refused. Returns how many were not.
  static size_t FillUp(const std::function<absl::Status(size_t)>& write) {
    for (size_t count = 0; count < kVolumeBytes; ++count) {
      const absl::Status status = write(count);
      if (status.ok()) continue;
      EXPECT_THAT(status, FailsWith(absl::StatusCode::kResourceExhausted, "the disk is full"));
      return count;
    }
    throw std::logic_error("nothing was refused");
  }

  absl::Status TryPut(Database& database, size_t number) const {
    return Transact(database, {PutStep("k" + std::to_string(number), value)}).status();
  }

  static void TickUntilThereIsRoom(DurableDatabase& durable) {
    while (durable.disk_space().is_full()) {
      durable.Tick();
      std::this_thread::yield();
    }
  }

  const std::string value = std::string(10'000, 'v');
};

TEST_F(DiskSpaceTest, OverwritesNeverFillItAndKeepTheirOrder) {
  const auto durable = Open(disk);
  Database& database = durable->database();
  // Ten times the volume, with many in flight. Each batch is cut short by the lack of room.
  int64_t expected = 0;
  for (int round = 0; round < 20; ++round) {
    std::vector<std::future<absl::StatusOr<std::vector<Outcome>>>> batches(100);
    for (auto& batch : batches) {
      batch = Begin(database, IndependentSteps{kDefaultKeyspace,
                                               {IncrementStep("n", 1), PutStep("k", value)}});
    }
    for (auto& batch : batches) {
      const std::vector<Outcome> outcomes = Must(batch.get());
      ASSERT_EQ(outcomes[0].number, ++expected);
      ASSERT_THAT(outcomes[1].status, IsOk());
    }
  }
  EXPECT_FALSE(durable->disk_space().is_full());
  EXPECT_EQ(Get(database, "n"), "2000");
}

TEST_F(DiskSpaceTest, WhenKeysHaveFilledItADeleteMakesRoomEvenAfterARestart) {
  auto durable = Open(disk);
  const size_t stored = FillUp([&](size_t number) { return TryPut(durable->database(), number); });
  EXPECT_GT(stored * value.size(), kVolumeBytes * 2 / 5);
  EXPECT_TRUE(durable->disk_space().is_full());
  Checkpoint(*durable);

  durable.reset();
  durable = Open(disk);
  Database& database = durable->database();
  EXPECT_EQ(ScanRows(database).size(), stored);
  EXPECT_LE(FillUp([&](size_t number) { return TryPut(database, stored + number); }), 1);
  Must(Transact(database, {DeleteStep("k0")}));
  Must(database.Run(DeleteRange{{kDefaultKeyspace, Must(KeyRange::Of("k1"))}}));
  TickUntilThereIsRoom(*durable);
  EXPECT_THAT(TryPut(database, 1), IsOk());
}

TEST_F(DiskSpaceTest, WhenJobsHaveFilledItWorkersGoOnForAsLongAsTheyLike) {
  const auto durable = Open(disk);
  Database& database = durable->database();
  const std::vector<NewJob> jobs(10, {"q", std::string_view(value).substr(0, 1000)});
  const size_t pushed =
      10 * FillUp([&](size_t) { return database.Run(PushJobs{"q", jobs}).status(); });

  std::vector<std::string> tokens;
  for (const JobRef& job : Must(database.Run(LeaseJobs{"q", pushed})).jobs) {
    tokens.push_back(LeaseToken::Of(*job).ToString());
  }
  const std::vector<std::string_view> leases(tokens.begin(), tokens.end());
  // These log more than the volume holds.
  for (size_t logged = 0; logged < kVolumeBytes; logged += 20 * leases.size()) {
    ASSERT_THAT(database.Run(ExtendLeases{leases, std::chrono::hours(1)}), IsOk());
  }
  EXPECT_TRUE(Must(database.Run(AckJobs{leases})).lost.empty());
  TickUntilThereIsRoom(*durable);
  EXPECT_THAT(database.Run(PushJobs{"q", jobs}), IsOk());
}

TEST_F(DiskSpaceTest, TheReserveCoversTheKeysThatForksHaveLost) {
  const auto durable = Open(disk);
  Database& database = durable->database();
  const std::string padding(1000, 'k');
  for (size_t i = 0; i < 400; ++i) {
    Put(database, std::to_string(i % 4) + padding + std::to_string(i), "");
  }
  for (const std::string_view fork : {"0", "1", "2", "3"}) {
    Must(database.Run(Fork{fork, kDefaultKeyspace}));
    Must(database.Run(DeleteRange{{fork, Must(KeyRange::Of(fork))}}));
  }
  EXPECT_GE(durable->checkpointer().erased_key_bytes(), 400 * padding.size());
  FillUp([&](size_t number) { return TryPut(database, number); });
  Checkpoint(*durable);
  EXPECT_EQ(durable->checkpointer().erased_key_bytes(), 0);
}

TEST_F(DiskSpaceTest, ARequestTooLargeForTheVolumeDoesNotMakeItFull) {
  const auto durable = Open(disk);
  const std::vector<Step> steps(1000, PutStep("k", value));
  EXPECT_THAT(Transact(durable->database(), steps),
              FailsWith(absl::StatusCode::kResourceExhausted, "the disk is full"));
  EXPECT_FALSE(durable->disk_space().is_full());
  EXPECT_THAT(TryPut(durable->database(), 1), IsOk());
}

}  // namespace
}  // namespace coppice::testing
