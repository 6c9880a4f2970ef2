#include "client/load/meter.h"

#include <fmt/core.h>

#include <algorithm>
#include <deque>
#include <limits>
#include <numbers>
#include <numeric>
#include <thread>

namespace coppice::load {
namespace {

using Wide = unsigned __int128;

// Each thread holds a whole request, and gRPC a copy for each client.
constexpr uint64_t kMaxBatchBytes = uint64_t{64} << 20;

absl::Status Validate(const Workload& workload) {
  const Dataset& dataset = workload.dataset;
  if (dataset.keys == 0 || workload.clients < 1 || workload.batch < 1 || workload.threads < 1) {
    return absl::InvalidArgumentError("keys, clients, batch and threads must each be at least 1");
  }
  if (workload.threads > workload.clients) {
    return absl::InvalidArgumentError("there are more threads than clients");
  }
  if (std::to_string(dataset.keys - 1).size() > dataset.key_bytes) {
    return absl::InvalidArgumentError(
        fmt::format("{} keys need more than {} bytes each", dataset.keys, dataset.key_bytes));
  }
  if ((Wide{dataset.key_bytes} + dataset.value_bytes) * workload.batch > kMaxBatchBytes) {
    return absl::InvalidArgumentError(
        fmt::format("a batch would be larger than {} MiB", kMaxBatchBytes >> 20));
  }
  if (workload.duration.count() <= 0 && workload.operations == 0 &&
      workload.key_choice != KeyChoice::kEachOnce && !workload.stop.stop_possible()) {
    return absl::InvalidArgumentError("the load needs a duration or a number of operations");
  }
  return absl::OkStatus();
}

uint64_t TotalOperations(const Workload& workload) {
  const uint64_t asked =
      workload.operations == 0 ? std::numeric_limits<uint64_t>::max() : workload.operations;
  return workload.key_choice == KeyChoice::kEachOnce ? std::min(asked, workload.dataset.keys)
                                                     : asked;
}

// Steps of this size reach every key once, since it shares no factor with their number. Being near
// the golden section, it also keeps successive keys far apart.
uint64_t ScatteringStride(uint64_t keys) {
  auto stride = static_cast<uint64_t>(static_cast<double>(keys) / std::numbers::phi);
  while (std::gcd(stride, keys) != 1) ++stride;
  return stride;
}

// SplitMix64's finalizer.
uint64_t Mix(uint64_t word) {
  word = (word ^ (word >> 30)) * 0xbf58476d1ce4e5b9;
  word = (word ^ (word >> 27)) * 0x94d049bb133111eb;
  return word ^ (word >> 31);
}

}  // namespace

Meter::Meter(const Workload& workload, int thread)
    : workload_(workload),
      random_state_(Mix(Mix(workload.seed) + thread)),
      stride_(ScatteringStride(workload.dataset.keys)) {
  const auto share_start = [&](uint64_t total, int index) {
    return static_cast<uint64_t>(Wide{total} * index / workload.threads);
  };
  clients_ = share_start(workload.clients, thread + 1) - share_start(workload.clients, thread);
  const uint64_t total = TotalOperations(workload);
  operations_left_ = share_start(total, thread + 1) - share_start(total, thread);
  next_key_ = Wide{share_start(total, thread)} * stride_ % workload.dataset.keys;
}

Meter::Clock::time_point Meter::NextDue() const {
  const double own_rate = workload_.offered_rate / workload_.threads;
  const std::chrono::duration<double> offset(static_cast<double>(operations_dealt_) / own_rate);
  return first_sent_ + std::chrono::round<Clock::duration>(offset);
}

std::chrono::nanoseconds Meter::TimeUntilDue() const {
  if (!IsPaced() || operations_dealt_ == 0) return {};
  return std::max(NextDue() - Clock::now(), Clock::duration::zero());
}

bool Meter::Deal(Batch& batch) {
  batch.sent = IsPaced() && operations_dealt_ > 0 ? NextDue() : Clock::now();
  first_sent_ = std::min(first_sent_, batch.sent);
  const bool time_is_up =
      workload_.duration.count() > 0 && batch.sent - first_sent_ >= workload_.duration;
  if (time_is_up || operations_left_ == 0 || workload_.stop.stop_requested()) return false;

  batch.steps.resize(std::min<uint64_t>(workload_.batch, operations_left_));
  operations_left_ -= batch.steps.size();
  operations_dealt_ += batch.steps.size();
  if (workload_.choose) {
    workload_.choose(batch.steps);
    return true;
  }
  for (Step& step : batch.steps) {
    step.operation = workload_.operation;
    if (workload_.key_choice == KeyChoice::kUniform) {
      step.key = RandomKey();
    } else {
      step.key = next_key_;
      next_key_ = (next_key_ + stride_) % workload_.dataset.keys;
    }
  }
  return true;
}

uint64_t Meter::RandomKey() {
  random_state_ += 0x9e3779b97f4a7c15;
  return (Wide{Mix(random_state_)} * workload_.dataset.keys) >> 64;
}

void Meter::Complete(const Batch& batch) {
  last_answered_ = Clock::now();
  if (batch.sent - first_sent_ >= workload_.warm_up) latencies_.Add(last_answered_ - batch.sent);
  operations_ += batch.steps.size();
}

void Meter::CountError(uint64_t key, std::string_view problem) {
  if (errors_ == 0) first_error_ = fmt::format("key {}: {}", workload_.dataset.Key(key), problem);
  ++errors_;
}

absl::StatusOr<LoadResult> Measure(const Workload& workload, const Driver& driver) {
  if (absl::Status status = Validate(workload); !status.ok()) return status;

  std::deque<Meter> meters;
  for (int i = 0; i < workload.threads; ++i) meters.emplace_back(workload, i);
  std::vector<absl::Status> statuses(workload.threads);
  {
    std::vector<std::jthread> others;
    for (int i = 1; i < workload.threads; ++i) {
      others.emplace_back([&, i] { statuses[i] = driver(meters[i]); });
    }
    statuses[0] = driver(meters[0]);
  }
  for (const absl::Status& status : statuses) {
    if (!status.ok()) return status;
  }

  LoadResult result;
  FineLatencies latencies;
  auto start = Meter::Clock::time_point::max();
  auto end = Meter::Clock::time_point::min();
  for (const Meter& meter : meters) {
    result.operations += meter.operations_;
    result.errors += meter.errors_;
    if (result.first_error.empty()) result.first_error = meter.first_error_;
    latencies.Merge(meter.latencies_);
    start = std::min(start, meter.first_sent_);
    end = std::max(end, meter.last_answered_);
  }
  if (result.operations == 0) return result;
  result.elapsed = end - start;
  result.operations_per_second = static_cast<double>(result.operations) /
                                 std::chrono::duration<double>(result.elapsed).count();
  result.p50 = latencies.Quantile(0.5);
  result.p99 = latencies.Quantile(0.99);
  result.p999 = latencies.Quantile(0.999);
  return result;
}

}  // namespace coppice::load
