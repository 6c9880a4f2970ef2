// How many cores, how much memory and how many open files Linux lets this process use.
#pragma once

#include <cstddef>
#include <filesystem>
#include <optional>

namespace coppice::server {

// The tightest limits of the process's control group and its ancestors, in version 1 or 2 of
// cgroups. A field is empty if none of them sets that limit.
struct CgroupLimits {
  // It looks for proc/ and sys/ under `root`, which a test can point at files of its own.
  static CgroupLimits Read(const std::filesystem::path& root = "/");

  // A CPU quota need not be a whole number of cores.
  std::optional<double> cores;
  std::optional<size_t> memory_bytes;
};

// The cores that the process may run on, or its control group's quota, rounded up, if that is less.
unsigned UsableCores();

// The least of the machine's memory, the control group's limit, and half of `ulimit -v` and of
// `ulimit -d`.
size_t UsableMemoryBytes();

// Raises the soft limit on open files to the hard one, since the usual soft limit is far below
// --max-connections.
void RaiseDescriptorLimit();

}  // namespace coppice::server
