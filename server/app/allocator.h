// The server's control of its two allocators: the pool that holds the data, and jemalloc.
#pragma once

#include <cstddef>
#include <thread>

namespace coppice::server {

// Both keep freed pages for about a second, to use them again. While the process is near its memory
// limit, a burst of such pages could get it killed, so the governor then has them given back at
// once. For one thread.
class AllocatorGovernor {
 public:
  // Starts the thread that maps the pool's memory ahead of its use.
  explicit AllocatorGovernor(size_t usable_bytes);

  // Call it about ten times a second.
  void Tick();

 private:
  bool IsNearLimit() const;
  void ConfigureJemalloc() const;

  const size_t usable_bytes_;
  bool returns_pages_at_once_ = false;
  size_t ticks_ = 0;
  std::jthread mapper_;
};

}  // namespace coppice::server
