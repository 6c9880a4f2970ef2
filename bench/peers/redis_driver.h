#pragma once

#include <hiredis/hiredis.h>

#include <memory>

#include "absl/status/statusor.h"
#include "client/load/workload.h"

namespace coppice::bench {

using RedisConnection = std::unique_ptr<redisContext, void (*)(redisContext*)>;

// A blocking hiredis connection to a loopback port.
absl::StatusOr<RedisConnection> ConnectToRedis(int port);

// Sends a workload as pipelined GETs or SETs. A batch costs one write and, as a rule, one read.
// The right reply is known to the byte, so it is compared instead of parsed. A wrong value counts
// as an error; a reply of another shape ends the run.
absl::StatusOr<load::LoadResult> DriveRedis(int port, const load::Workload& workload);

}  // namespace coppice::bench
