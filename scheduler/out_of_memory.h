// Turns a failed allocation into an error for one request, so that it does not end the process.
#pragma once

#include <absl/status/status.h>

#include <new>

namespace coppice {

// The error for a request that the system could not give memory to.
inline absl::Status OutOfMemory() {
  return absl::ResourceExhaustedError(
      "the system has no more memory for the server; try again later, or lower the server's "
      "budgets, such as --max-memory and --query-memory");
}

// Calls `task` and returns its Status or StatusOr, or OutOfMemory() if an allocation fails in it.
// Use it only for work that changes nothing shared: the write path cannot stop half way.
template <class Task>
auto RefuseIfOutOfMemory(const Task& task) -> decltype(task()) {
  try {
    return task();
  } catch (const std::bad_alloc&) {
    return OutOfMemory();
  }
}

}  // namespace coppice
