// Lets a thread that does long work, such as a query, give way to those that serve short requests.
// Everything here concerns only the calling thread.
#pragma once

#include <sched.h>
#include <sys/resource.h>
#include <unistd.h>

namespace coppice {

enum class Priority { kNormal, kLow };

// Whether this thread has called LowerPriority.
inline constinit thread_local bool has_low_priority = false;

// Lowers the calling thread's priority for the rest of its life. It then gets about a tenth of a
// core that a normal thread wants too.
inline void LowerPriority() {
  constexpr int kAddedNiceness = 10;
  // On Linux, the policy and the niceness both belong to a thread, and not to its process.
  constexpr int kCallingThread = 0;

  has_low_priority = true;

  // A batch thread does not displace other threads when it wakes.
  const sched_param no_parameters = {};
  sched_setscheduler(kCallingThread, SCHED_BATCH, &no_parameters);

  const int main_thread_niceness = getpriority(PRIO_PROCESS, getpid());
  setpriority(PRIO_PROCESS, kCallingThread, main_thread_niceness + kAddedNiceness);
}

}  // namespace coppice
