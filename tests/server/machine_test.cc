// Reading the limits of control groups, from directories that stand in for /proc and /sys.
#include "server/app/machine.h"

#include <gtest/gtest.h>

#include <optional>

#include "tests/support/temp_directory.h"

namespace coppice::server {
namespace {

TEST(Machine, TheTightestControlGroupCounts) {
  const testing::TempDirectory two;
  two.Write("proc/self/cgroup", "0::/outer/inner\n");
  two.Write("sys/fs/cgroup/outer/cpu.max", "150000 100000\n");
  two.Write("sys/fs/cgroup/outer/memory.max", "max\n");
  two.Write("sys/fs/cgroup/outer/inner/cpu.max", "max 100000\n");
  two.Write("sys/fs/cgroup/outer/inner/memory.max", "4096\n");
  EXPECT_EQ(CgroupLimits::Read(two.path()).cores, 1.5);
  EXPECT_EQ(CgroupLimits::Read(two.path()).memory_bytes, 4096U);
  two.Write("sys/fs/cgroup/outer/memory.high", "2048\n");
  EXPECT_EQ(CgroupLimits::Read(two.path()).memory_bytes, 2048U);

  const testing::TempDirectory one;
  one.Write("proc/self/cgroup", "3:cpu,cpuacct:/docker/x\n2:memory:/docker/x\n");
  one.Write("sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us", "-1\n");
  one.Write("sys/fs/cgroup/cpu,cpuacct/cpu.cfs_period_us", "100000\n");
  one.Write("sys/fs/cgroup/memory/memory.limit_in_bytes", "8192\n");
  EXPECT_EQ(CgroupLimits::Read(one.path()).cores, std::nullopt);
  EXPECT_EQ(CgroupLimits::Read(one.path()).memory_bytes, 8192U);
}

}  // namespace
}  // namespace coppice::server
