#include "storage/disk/files/recovery_context.h"

#include <fmt/core.h>

namespace coppice {
namespace {

constexpr auto kProgressReportInterval = std::chrono::seconds(1);
constexpr uint64_t kBytesPerMebibyte = 1 << 20;

}  // namespace

absl::Status RecoveryContext::ReportDamage(const std::string& path, uint64_t offset,
                                           std::string_view fault, std::string_view loss) {
  const std::string damage = fmt::format("{}, offset {}: {}", path, offset, fault);
  if (on_damage_ == OnDamage::kRefuse) return absl::DataLossError(damage);

  const std::lock_guard lock(mutex_);
  losses_.push_back(fmt::format("{}; gave up {}", damage, loss));
  return absl::OkStatus();
}

absl::Status RecoveryContext::ReportProgress(uint64_t bytes) {
  if (stop_.stop_requested()) return absl::CancelledError("recovery was stopped");

  const std::lock_guard lock(mutex_);
  read_bytes_ += bytes;
  const auto now = std::chrono::steady_clock::now();
  if (now - reported_at_ >= kProgressReportInterval) {
    reported_at_ = now;
    report_(Severity::kInfo,
            fmt::format("recovering: {} of {} MiB read", read_bytes_ / kBytesPerMebibyte,
                        expected_bytes_ / kBytesPerMebibyte));
  }
  return absl::OkStatus();
}

}  // namespace coppice
