// The part of a load that no protocol changes: which keys, when to stop, and the figures. Drivers
// for different servers share it, so that they are measured alike.
#pragma once

#include <chrono>
#include <cstdint>
#include <functional>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"
#include "client/load/workload.h"
#include "storage/base/latency_histogram.h"

namespace coppice::load {

// What one client has in flight.
struct Batch {
  std::vector<Step> steps;
  // At an offered rate, this is when it should have been sent.
  std::chrono::steady_clock::time_point sent;
};

class Meter;

// Connects `meter.clients()` clients, then sends what the meter deals until it deals no more.
using Driver = std::function<absl::Status(Meter& meter)>;

// Checks the workload, runs `driver` on each of its threads, and sums up.
absl::StatusOr<LoadResult> Measure(const Workload& workload, const Driver& driver);

// One thread's share of a workload. Only that thread may use it.
class Meter {
 public:
  Meter(const Workload& workload, int thread);

  [[nodiscard]] int clients() const { return clients_; }

  // How long an idle client must wait before it asks for a batch. Always zero in a closed loop.
  [[nodiscard]] std::chrono::nanoseconds TimeUntilDue() const;

  // Chooses the next batch's steps, or returns false when a bound is reached. The first call
  // starts the clock.
  [[nodiscard]] bool Deal(Batch& batch);

  // All of the batch has been answered.
  void Complete(const Batch& batch);

  void CountError(uint64_t key, std::string_view problem);

 private:
  using Clock = std::chrono::steady_clock;

  friend absl::StatusOr<LoadResult> Measure(const Workload& workload, const Driver& driver);

  uint64_t RandomKey();
  [[nodiscard]] bool IsPaced() const { return workload_.offered_rate > 0; }
  // At an offered rate, once the clock has started.
  [[nodiscard]] Clock::time_point NextDue() const;

  const Workload& workload_;
  int clients_;
  uint64_t operations_left_;
  uint64_t random_state_;
  // For kEachOnce. The stride has no factor in common with the number of keys.
  uint64_t stride_;
  uint64_t next_key_;
  uint64_t operations_dealt_ = 0;

  Clock::time_point first_sent_ = Clock::time_point::max();
  Clock::time_point last_answered_ = Clock::time_point::min();
  FineLatencies latencies_;
  uint64_t operations_ = 0;
  uint64_t errors_ = 0;
  std::string first_error_;
};

}  // namespace coppice::load
