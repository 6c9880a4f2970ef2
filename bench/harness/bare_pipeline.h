// Drives Kv.Pipeline without the gRPC library, as the Redis driver does without a client library.
// The requests, and the checks of the replies, are those of load::RunLoad.
#pragma once

#include "absl/status/statusor.h"
#include "client/load/load.h"

namespace coppice::bench {

// The transport must be kPipeline, and the server on IPv4, without TLS or tokens.
absl::StatusOr<load::LoadResult> DriveBarePipeline(const load::LoadOptions& options);

}  // namespace coppice::bench
