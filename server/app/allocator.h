// The server's control of jemalloc, its memory allocator.
#pragma once

#include <cstddef>

namespace coppice::server {

// jemalloc keeps freed pages for a second, to use them again. While the process is near its memory
// limit, a burst of such pages could get it killed, so the governor then has jemalloc give them
// back at once. It does nothing in a build without jemalloc. For one thread.
class AllocatorGovernor {
 public:
  explicit AllocatorGovernor(size_t usable_bytes) : usable_bytes_(usable_bytes) {}

  // Call it several times a second.
  void Tick();

 private:
  bool IsNearLimit() const;

  const size_t usable_bytes_;
  bool returns_pages_at_once_ = false;
};

}  // namespace coppice::server
