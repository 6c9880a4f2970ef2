// The server's control of jemalloc.
#pragma once

#include <cstddef>

namespace coppice::server {

// jemalloc keeps freed pages for a second, to use them again. This has it give them back at once
// while the process is near its limit, where a burst of them could get it killed.
class AllocatorGovernor {
 public:
  explicit AllocatorGovernor(size_t usable_bytes) : usable_bytes_(usable_bytes) {}

  // Call it several times a second.
  void Tick();

 private:
  const size_t usable_bytes_;
  bool is_frugal_ = false;
};

}  // namespace coppice::server
