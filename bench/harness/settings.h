// The settings of a benchmark run, and the standard workloads that follow from them.
#pragma once

#include <chrono>
#include <filesystem>
#include <string>
#include <vector>

#include "client/load/workload.h"

namespace coppice::bench {

using Clock = std::chrono::steady_clock;
using Seconds = std::chrono::duration<double>;

// What the command line chose, for all scenarios.
struct Settings {
  load::Dataset dataset;
  int clients = 50;
  int batch = 64;
  int load_threads = 1;
  int rounds = 5;
  // Of one contestant's turn in one round.
  double seconds = 2;
  // Added to coppice-server's command line.
  std::vector<std::string> server_flags;
  // Holds coppice-server and the other programs that the harness starts.
  std::filesystem::path programs;

  // One turn of batches.
  [[nodiscard]] load::Workload Batched(load::Operation operation) const {
    return {.operation = operation,
            .dataset = dataset,
            .seed = static_cast<uint64_t>(Clock::now().time_since_epoch().count()),
            .clients = clients,
            .batch = batch,
            .threads = load_threads,
            .duration = std::chrono::duration_cast<std::chrono::nanoseconds>(Seconds(seconds))};
  }

  // One turn of single operations.
  [[nodiscard]] load::Workload Unary(load::Operation operation) const {
    load::Workload workload = Batched(operation);
    workload.batch = 1;
    return workload;
  }
};

}  // namespace coppice::bench
