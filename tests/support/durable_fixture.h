// A fixture for tests of a durable database, with a simulated disk and a clock that the test moves.
#pragma once

#include <future>
#include <memory>
#include <string>

#include "storage/disk/checkpoint/image_writer.h"
#include "storage/durable_database.h"
#include "tests/support/leak_check.h"
#include "tests/support/simulated_disk.h"
#include "tests/support/test_database.h"
#include "tests/support/workload.h"

namespace coppice::testing {

class DurableFixture : public ::testing::Test {
 protected:
  DurableFixture() {
    options.database.clock = clock.AsClock();
    options.log.sync_interval = std::chrono::hours(1);
  }

  absl::StatusOr<std::unique_ptr<DurableDatabase>> TryOpen(Directory& directory) {
    return DurableDatabase::Open(
        directory, {.scheduler = scheduler, .watch_history = options.database.watch_history},
        options);
  }
  std::unique_ptr<DurableDatabase> Open(Directory& directory) { return Must(TryOpen(directory)); }

  Model Recover(const Files& files) {
    SimulatedDisk copy(files);
    return Model::Of(Open(copy)->database());
  }

  static std::future<absl::Status> StartCheckpoint(DurableDatabase& durable) {
    std::promise<absl::Status> promise;
    std::future<absl::Status> future = promise.get_future();
    durable.checkpointer().Request([promise = std::move(promise)](const auto& written) mutable {
      promise.set_value(written.status());
    });
    return future;
  }

  static void Checkpoint(DurableDatabase& durable) {
    ASSERT_THAT(StartCheckpoint(durable).get(), IsOk());
  }

  static std::string BackUp(Database& database) {
    ImageWriter writer(Must(database.Run(CaptureImage())), /*compress=*/true);
    std::string bytes;
    while (!writer.done()) bytes += writer.Next();
    return bytes;
  }

  absl::Status Restore(const std::string& backup, Directory& directory) {
    SimulatedDisk elsewhere(Files{{"backup", backup}});
    return RestoreDirectory(*Must(elsewhere.Open("backup", Directory::Mode::kRead)), directory,
                            {scheduler});
  }

  // Puts the keys PREFIX0, PREFIX1 and so on, in one transaction.
  static void PutMany(Database& database, const std::string& prefix, size_t count,
                      const std::string& value, std::string_view keyspace = kDefaultKeyspace) {
    std::vector<std::string> keys(count);
    std::vector<Step> steps(count);
    for (size_t i = 0; i < count; ++i) {
      keys[i] = prefix + std::to_string(i);
      steps[i] = PutStep(keys[i], value);
    }
    Must(Transact(database, steps, keyspace));
  }

  LeakCheck leaks;
  TestClock clock;
  Scheduler scheduler{2};
  DurableDatabase::Options options;
  SimulatedDisk disk;
};

}  // namespace coppice::testing
