// Shows how far a long command has got.
#pragma once

#include <chrono>
#include <cstdint>
#include <string>

namespace coppice::cli {

// A bar on standard error. It shows only on a terminal, and only once the work proves long.
class Progress {
 public:
  explicit Progress(std::string label);
  Progress(const Progress&) = delete;
  Progress& operator=(const Progress&) = delete;
  ~Progress() { Erase(); }

  void Update(std::uint64_t done, std::uint64_t total);

  // Clears the line if a bar is on it.
  static void Erase();

 private:
  const std::string label_;
  const bool terminal_;
  std::chrono::steady_clock::time_point next_draw_;
};

}  // namespace coppice::cli
