#include "server/app/machine.h"

#include <absl/strings/str_split.h>
#include <sched.h>
#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <cmath>
#include <fstream>
#include <string>
#include <vector>

namespace coppice::server {
namespace {

namespace fs = std::filesystem;

// Lowers `limit` to `value`, unless it is already lower.
template <class T>
void Tighten(std::optional<T>& limit, T value) {
  limit = std::min(limit.value_or(value), value);
}

// A group may use `quota` microseconds of CPU time in each `period`. Where there is no limit, the
// quota is "max" in version 2, which does not parse as a number, and -1 in version 1.
void ReadCpuLimit(const fs::path& group, CgroupLimits& limits) {
  double quota = 0;
  double period = 0;
  std::ifstream version_2_file(group / "cpu.max");
  version_2_file >> quota >> period;
  if (version_2_file.fail()) {
    std::ifstream(group / "cpu.cfs_quota_us") >> quota;
    std::ifstream(group / "cpu.cfs_period_us") >> period;
  }

  if (quota > 0 && period > 0) Tighten(limits.cores, quota / period);
}

// Where there is no limit, version 2 has "max", which does not parse as a number, and version 1 has
// a number above any machine's memory.
void ReadMemoryLimits(const fs::path& group, CgroupLimits& limits) {
  for (const char* name : {"memory.max", "memory.high", "memory.limit_in_bytes"}) {
    std::ifstream file(group / name);
    size_t bytes = 0;
    file >> bytes;
    if (!file.fail()) Tighten(limits.memory_bytes, bytes);
  }
}

void ReadGroupLimits(const fs::path& group, CgroupLimits& limits) {
  ReadCpuLimit(group, limits);
  ReadMemoryLimits(group, limits);
}

// The cores that the process's affinity allows or, if that is unknown, all that are online.
double AllowedCores() {
  cpu_set_t allowed;
  if (sched_getaffinity(/*pid=*/0, sizeof allowed, &allowed) == 0) return CPU_COUNT(&allowed);
  return static_cast<double>(sysconf(_SC_NPROCESSORS_ONLN));
}

}  // namespace

CgroupLimits CgroupLimits::Read(const fs::path& root) {
  CgroupLimits limits;
  std::ifstream memberships(root / "proc/self/cgroup");
  std::string line;
  while (std::getline(memberships, line)) {
    // A line is ID:CONTROLLERS:PATH, with no controllers in version 2.
    const std::vector<std::string> fields = absl::StrSplit(line, absl::MaxSplits(':', 2));
    if (fields.size() != 3) continue;
    const std::string& controllers = fields[1];
    const fs::path own_group = fields[2];

    // Every group from the root of the hierarchy down to the process's own may set a limit.
    fs::path group = root / "sys/fs/cgroup" / controllers;
    ReadGroupLimits(group, limits);
    for (const fs::path& part : own_group.relative_path()) {
      group /= part;
      ReadGroupLimits(group, limits);
    }
  }
  return limits;
}

unsigned UsableCores() {
  const double allowed = AllowedCores();
  const double quota = CgroupLimits::Read().cores.value_or(allowed);
  return static_cast<unsigned>(std::ceil(std::min(allowed, quota)));
}

size_t UsableMemoryBytes() {
  size_t bytes = sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE);
  for (const auto resource : {RLIMIT_AS, RLIMIT_DATA}) {
    rlimit limit{};
    if (getrlimit(resource, &limit) != 0) continue;
    // Only half is usable, since these limits also count what is mapped and never used, such as
    // most of each stack.
    bytes = std::min(bytes, limit.rlim_cur / 2);
  }
  return std::min(bytes, CgroupLimits::Read().memory_bytes.value_or(bytes));
}

void RaiseDescriptorLimit() {
  rlimit limit{};
  if (getrlimit(RLIMIT_NOFILE, &limit) != 0) return;
  limit.rlim_cur = limit.rlim_max;
  setrlimit(RLIMIT_NOFILE, &limit);
}

}  // namespace coppice::server
