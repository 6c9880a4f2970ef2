// Runs a contestant's process, waits for it, and measures its memory and processor time.
#pragma once

#include <sys/types.h>

#include <chrono>
#include <filesystem>
#include <functional>
#include <mutex>
#include <optional>
#include <string>
#include <string_view>
#include <thread>
#include <vector>

#include "bench/harness/failure.h"
#include "bench/harness/settings.h"

namespace coppice::bench {

// Polls until `done` returns true.
template <typename Predicate>
void Await(std::string_view what, std::chrono::milliseconds interval, const Predicate& done) {
  constexpr std::chrono::minutes kPatience(10);
  const Clock::time_point deadline = Clock::now() + kPatience;
  while (!done()) {
    if (Clock::now() > deadline) Fail("waited {} minutes for {}", kPatience.count(), what);
    std::this_thread::sleep_for(interval);
  }
}

// The processor time of the harness itself, with all its threads.
double OwnCpuSeconds();

// A child process, which is killed with this object. Its failures quote the end of its log.
class Process {
 public:
  Process(const std::vector<std::string>& command, std::filesystem::path log);
  Process(const Process&) = delete;
  Process& operator=(const Process&) = delete;
  ~Process();

  // Fails if it has ended. Thread-safe.
  void CheckRunning();
  // Waits for its end, and fails unless that is a success.
  void Wait();
  // Sends SIGTERM, then waits likewise. To die of that signal is a success too.
  void Terminate();

  // Waits until it has all but stopped using the processor, or for 20 seconds.
  void AwaitIdle() const;

  // Of all its threads, in the kernel too. While it is idle, this is exact to the nanosecond.
  [[nodiscard]] double CpuSeconds() const;
  // The processor time that it spends on `work`, and on all that this leaves it to do.
  double CpuSecondsFor(const std::function<void()>& work) const;

  [[nodiscard]] double ResidentBytes() const;
  // Of it and its children together, counting once the pages that they share (PSS).
  [[nodiscard]] double ProportionalBytes() const;

 private:
  bool HasEnded();
  void AwaitEnd();
  [[noreturn]] void FailForExit() const;

  std::string name_;
  std::filesystem::path log_;
  pid_t pid_;
  std::mutex mutex_;
  // Set once, under the mutex.
  std::optional<int> wait_status_;
};

}  // namespace coppice::bench
