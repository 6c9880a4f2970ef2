#include "storage/disk/files/recovery_context.h"

#include <fmt/core.h>

namespace coppice {

absl::Status RecoveryContext::Damage(const std::string& path, uint64_t offset,
                                     std::string_view fault, std::string_view loss) {
  const std::string where = fmt::format("{}, offset {}: {}", path, offset, fault);
  if (on_damage_ == OnDamage::kRefuse) return absl::DataLossError(where);
  const std::lock_guard lock(mutex_);
  losses_.push_back(fmt::format("{}; gave up {}", where, loss));
  return absl::OkStatus();
}

absl::Status RecoveryContext::Progress(uint64_t bytes) {
  if (stop_.stop_requested()) return absl::CancelledError("recovery was stopped");
  const std::lock_guard lock(mutex_);
  read_bytes_ += bytes;
  const auto now = std::chrono::steady_clock::now();
  if (now - reported_at_ >= std::chrono::seconds(1)) {
    reported_at_ = now;
    report(Severity::kInfo,
           fmt::format("recovering: {} of {} MiB read", read_bytes_ >> 20, expected_bytes_ >> 20));
  }
  return absl::OkStatus();
}

}  // namespace coppice
