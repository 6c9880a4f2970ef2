// Marks the places in concurrent code where it matters which thread goes next.
//
// Tests install a hook that switches threads at these points, to replay an interleaving from a seed
// or to force one by name. Without a hook a point costs one load and one predicted branch, so the
// code that is tested is the code that ships.
#pragma once

#include <atomic>

namespace coppice {

using ScheduleHook = void (*)(const char* point);

inline constinit std::atomic<ScheduleHook> schedule_hook{nullptr};

inline void SchedulePoint(const char* point) {
  // Relaxed: a test sets the hook before it starts the threads that it steers.
  if (ScheduleHook hook = schedule_hook.load(std::memory_order_relaxed)) [[unlikely]] {
    hook(point);
  }
}

}  // namespace coppice
