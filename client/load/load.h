// A load generator for a Coppice server, which checks every reply.
//
//   LoadOptions options{.server = {"127.0.0.1:7450"}, .keyspace = "scratch"};
//   options.workload.duration = std::chrono::seconds(5);
//   absl::StatusOr<LoadResult> loaded = Preload(options);
//   absl::StatusOr<LoadResult> gets = RunLoad(options);
//
// It often shares its cores with the server, so it builds no message for an operation: keys and
// values are written into a request that was serialized once, and replies are read in place.
#pragma once

#include <string>

#include "absl/status/statusor.h"
#include "client/load/grpc_driver.h"
#include "client/load/workload.h"
#include "coppice/options.h"

namespace coppice::load {

enum class Transport {
  // Kv.Get, Kv.Put or Kv.Scan, one operation a call. The workload's `batch` is not used.
  kUnary,
  // One Kv.Pipeline stream a client.
  kPipeline,
};

struct LoadOptions {
  // Its timeout is not used.
  client::ClientOptions server;
  // Must exist. Empty: "default".
  std::string keyspace;
  Transport transport = Transport::kPipeline;
  Workload workload;
};

// Blocks until the workload is done. Senseless options, a failed call, a refused batch or a
// malformed reply end the run with an error status; a single wrong result is counted in `errors`.
absl::StatusOr<LoadResult> RunLoad(const LoadOptions& options);

// Puts every key of the workload's dataset once, through pipelines. Of the workload's bounds, only
// `stop` and `timeout` apply.
absl::StatusOr<LoadResult> Preload(LoadOptions options);

// The requests and checks of RunLoad, for another driver. The options must outlive the result.
GrpcMethod MethodFor(const LoadOptions& options);

}  // namespace coppice::load
