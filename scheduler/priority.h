#pragma once

#include <sched.h>
#include <sys/resource.h>
#include <unistd.h>

namespace coppice {

enum class Priority { kNormal, kLow };

inline constinit thread_local bool has_low_priority = false;

// For good: the calling thread gets a tenth of a core that a normal one wants too.
inline void LowerPriority() {
  has_low_priority = true;
  // On Linux, both are the thread's own. A batch thread does not displace others as it wakes.
  const sched_param none = {};
  sched_setscheduler(0, SCHED_BATCH, &none);
  setpriority(PRIO_PROCESS, 0, getpriority(PRIO_PROCESS, getpid()) + 10);
}

}  // namespace coppice
