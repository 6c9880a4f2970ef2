// What Linux lets this process use.
#pragma once

#include <cstddef>
#include <filesystem>
#include <optional>

namespace coppice::server {

// The tightest limits of the process's control group and its ancestors, in version 1 or 2.
struct CgroupLimits {
  // `root` stands for "/".
  static CgroupLimits Read(const std::filesystem::path& root = "/");

  std::optional<double> cores;
  std::optional<size_t> memory_bytes;
};

// Both respect the control group, and the second `ulimit -v` and `ulimit -d` too.
unsigned UsableCores();
size_t UsableMemoryBytes();

// The usual soft limit is far below --max-connections.
void RaiseDescriptorLimit();

}  // namespace coppice::server
