// What the readers of the log and of images share while they rebuild a store: the scheduler, what
// to do about damage, and the count of bytes read. Any thread may use it, except where noted.
#pragma once

#include <absl/status/status.h>

#include <chrono>
#include <cstdint>
#include <mutex>
#include <stop_token>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "scheduler/scheduler.h"
#include "storage/disk/files/reporter.h"

namespace coppice {

class RecoveryContext {
 public:
  enum class OnDamage {
    kRefuse,   // The first damage ends recovery with an error.
    kSalvage,  // Recovery notes what was lost, and goes on with the rest.
  };

  RecoveryContext(Scheduler& scheduler, Reporter report, std::stop_token stop, OnDamage on_damage)
      : scheduler_(scheduler),
        report_(std::move(report)),
        stop_(std::move(stop)),
        on_damage_(on_damage) {}

  Scheduler& scheduler() const { return scheduler_; }

  // `fault` says what is wrong at that place, and `loss` what is given up by going on. Returns
  // DATA_LOSS, unless it is salvaging: then it notes the loss and returns OK, and the caller goes
  // on.
  absl::Status ReportDamage(const std::string& path, uint64_t offset, std::string_view fault,
                            std::string_view loss);

  // Adds to the total that progress is measured against. Do not call it while another thread may
  // call ReportProgress.
  void ExpectBytes(uint64_t bytes) { expected_bytes_ += bytes; }

  // Counts `bytes` more as read, and tells the operator the count once a second. Returns CANCELLED
  // after a stop request.
  absl::Status ReportProgress(uint64_t bytes);

  // One line for each loss so far. Do not call it while another thread may call ReportDamage.
  const std::vector<std::string>& losses() const { return losses_; }

 private:
  Scheduler& scheduler_;
  const Reporter report_;
  const std::stop_token stop_;
  const OnDamage on_damage_;
  uint64_t expected_bytes_ = 0;

  std::mutex mutex_;  // Guards the members below.
  std::vector<std::string> losses_;
  uint64_t read_bytes_ = 0;
  std::chrono::steady_clock::time_point reported_at_ = std::chrono::steady_clock::now();
};

}  // namespace coppice
