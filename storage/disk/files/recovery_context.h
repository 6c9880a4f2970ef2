#pragma once

#include <absl/status/status.h>

#include <chrono>
#include <cstdint>
#include <functional>
#include <mutex>
#include <stop_token>
#include <string>
#include <string_view>
#include <vector>

#include "scheduler/scheduler.h"

namespace coppice {

enum class Severity { kInfo, kWarning, kError };

// Takes what the operator should know. Called from any thread.
using Reporter = std::function<void(Severity, const std::string&)>;

// What the readers of files need while they rebuild a store. Any thread may use it.
class RecoveryContext {
 public:
  enum class OnDamage { kRefuse, kSalvage };

  RecoveryContext(Scheduler& scheduler, Reporter report, std::stop_token stop, OnDamage on_damage)
      : scheduler(scheduler),
        report(std::move(report)),
        stop_(std::move(stop)),
        on_damage_(on_damage) {}

  // Returns DATA_LOSS. When salvaging, it notes the loss instead, and the caller goes on.
  absl::Status Damage(const std::string& path, uint64_t offset, std::string_view fault,
                      std::string_view loss);

  // Counts bytes as read, and reports them every second. CANCELLED after a stop request.
  absl::Status Progress(uint64_t bytes);
  void ExpectBytes(uint64_t bytes) { expected_bytes_ += bytes; }

  // One line each. Not while another thread may call Damage.
  const std::vector<std::string>& losses() const { return losses_; }

  Scheduler& scheduler;
  const Reporter report;

 private:
  const std::stop_token stop_;
  const OnDamage on_damage_;
  uint64_t expected_bytes_ = 0;

  std::mutex mutex_;
  std::vector<std::string> losses_;
  uint64_t read_bytes_ = 0;
  std::chrono::steady_clock::time_point reported_at_ = std::chrono::steady_clock::now();
};

}  // namespace coppice
