// Drives any server that speaks the Redis protocol with a workload.
#pragma once

#include <hiredis/hiredis.h>

#include <memory>

#include "absl/status/statusor.h"
#include "client/load/workload.h"

namespace coppice::bench {

using RedisConnection = std::unique_ptr<redisContext, void (*)(redisContext*)>;

// A blocking hiredis connection to a loopback port.
absl::StatusOr<RedisConnection> ConnectToRedis(int port);

enum class RedisLayout {
  kStrings,
  // For puts of new keys and for scans: one sorted set, whose members are each a key and its value.
  kSortedSet,
};

// Sends a workload as pipelined commands. A batch costs one write and, as a rule, one read.
// The right reply is known to the byte, so it is compared instead of parsed. Any other ends the
// run.
absl::StatusOr<load::LoadResult> DriveRedis(int port, const load::Workload& workload,
                                            RedisLayout layout);

}  // namespace coppice::bench
