// The settings of a benchmark run, and the standard workloads that follow from them.
#pragma once

#include <algorithm>
#include <chrono>
#include <filesystem>
#include <string>
#include <thread>
#include <vector>

#include "bench/harness/peer_programs.h"
#include "client/load/workload.h"

namespace coppice::bench {

using Clock = std::chrono::steady_clock;
using Seconds = std::chrono::duration<double>;

// The numbers of threads with which a peer is tried: 1, 2, 4 and so on, up to that of the cores.
inline std::vector<unsigned> ThreadCounts() {
  std::vector<unsigned> counts = {1};
  while (counts.back() < std::thread::hardware_concurrency()) {
    counts.push_back(std::min(2 * counts.back(), std::thread::hardware_concurrency()));
  }
  return counts;
}

// What the command line chose, for all scenarios.
struct Settings {
  load::Dataset dataset;
  int clients = 50;
  int batch = 64;
  int load_threads = 1;
  int rounds = 5;
  // Of one contestant's turn in one round.
  double seconds = 1.5;
  // Operations a second, for the scenarios that offer every server the same.
  double offered_rate = 300'000;
  // Of the realistic JSON records.
  uint64_t records = 500'000;
  // Added to coppice-server's command line.
  std::vector<std::string> server_flags;
  // Holds coppice-server and the other programs that the harness starts.
  std::filesystem::path programs;
  PeerPrograms peers;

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

  // The same with shorter turns, for choosing among a peer's settings.
  [[nodiscard]] Settings ForTrial() const {
    Settings trial = *this;
    trial.rounds = std::min(rounds, 3);
    trial.seconds = seconds / 6;
    return trial;
  }
};

}  // namespace coppice::bench
