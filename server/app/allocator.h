// The server's control of its two allocators: the pool that holds the data, and jemalloc.
#pragma once

#include <cstddef>
#include <stop_token>
#include <thread>

namespace coppice::server {

// Both keep freed pages for about a second, to use them again. While the process is near its memory
// limit, a burst of such pages could get it killed, so the governor then has them given back at
// once. It works on a thread of its own, which also maps the pool's memory ahead of its use.
class AllocatorGovernor {
 public:
  explicit AllocatorGovernor(size_t usable_bytes);

 private:
  // All of these run on the governor's thread.
  void Run(const std::stop_token& stop);
  bool IsNearLimit() const;
  void ConfigureJemalloc() const;

  const size_t usable_bytes_;
  bool returns_pages_at_once_ = false;
  std::jthread thread_;  // Last, because it uses the other members as soon as it starts.
};

}  // namespace coppice::server
