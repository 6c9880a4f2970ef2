// What a load asks of a server and what comes of it, whatever the server's protocol.
#pragma once

#include <algorithm>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <span>
#include <stop_token>
#include <string>

#include "client/load/dataset.h"

namespace coppice::load {

enum class Operation : uint8_t { kGet, kPut, kScan };

struct Step {
  uint64_t key = 0;  // Its number in the dataset.
  Operation operation = Operation::kGet;
  int length = 0;                   // A scan's keys, from `key` on. All exist, and fit in one page.
  bool to_be_written_back = false;  // For Workload::choose to remember.
};

enum class KeyChoice {
  kUniform,
  // Every key once, in scattered order: sorted input would flatter an ordered index.
  kEachOnce,
};

// Each client has its own connection and at most one batch in flight. Without an `offered_rate` the
// loop is closed, as in redis-benchmark: a client sends its next batch when the last is answered.
struct Workload {
  Operation operation = Operation::kGet;
  Dataset dataset;
  KeyChoice key_choice = KeyChoice::kUniform;
  // With a bound on `operations`, the same seed and threads choose the same keys.
  uint64_t seed = 1;
  // If set, it takes the place of `operation` and `key_choice`. It is handed a client's last steps,
  // which are answered, and replaces them. A scan must be alone in its batch.
  std::function<void(std::span<Step>)> choose;

  int clients = 50;
  int batch = 64;
  // The clients are shared out among these.
  int threads = 1;

  // Operations a second, of all clients together. If it is positive, batches fall due at even
  // intervals however the server does, and each goes to the client that has been idle longest. A
  // latency counts from when its batch was due, so a stall shows in all the batches that it delays.
  double offered_rate = 0;
  // The batches of this first stretch of the run are left out of the latencies.
  std::chrono::nanoseconds warm_up{0};

  // No more batches are sent after the first of these three. Zero sets no bound. There must be
  // some bound, and kEachOnce is one.
  std::chrono::nanoseconds duration{0};
  uint64_t operations = 0;
  std::stop_token stop;

  // The run fails when the server is silent for this long.
  std::chrono::milliseconds timeout = std::chrono::seconds(30);
};

// The workload that puts each key of another's dataset once.
inline Workload PreloadOf(const Workload& workload) {
  constexpr size_t kBatchBytes = size_t{64} << 10;
  constexpr size_t kBatchOperations = 512;
  const size_t entry_bytes = workload.dataset.key_bytes + workload.dataset.value_bytes;
  const size_t batch = kBatchBytes / std::max<size_t>(entry_bytes, 1);
  return {.operation = Operation::kPut,
          .dataset = workload.dataset,
          .key_choice = KeyChoice::kEachOnce,
          .clients = 8,
          .batch = static_cast<int>(std::clamp<size_t>(batch, 1, kBatchOperations)),
          .stop = workload.stop,
          .timeout = workload.timeout};
}

struct LoadResult {
  // All that were answered, `errors` included.
  uint64_t operations = 0;
  // Operations that were refused, and gets that did not return their key's value.
  uint64_t errors = 0;
  std::string first_error;

  // From the first request to the last reply. Connecting is left out.
  std::chrono::nanoseconds elapsed{0};
  double operations_per_second = 0;
  // Of a whole batch, to within 1%.
  std::chrono::nanoseconds p50{0};
  std::chrono::nanoseconds p99{0};
  std::chrono::nanoseconds p999{0};
};

}  // namespace coppice::load
