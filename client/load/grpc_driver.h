// Drives any gRPC method with a workload: one completion queue a thread, one connection a client.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <span>
#include <string>
#include <string_view>

#include "absl/status/statusor.h"
#include "client/load/batch_template.h"
#include "client/load/meter.h"
#include "client/load/workload.h"
#include "coppice/options.h"

namespace coppice::load {

struct GrpcMethod {
  // Such as "/coppice.v1.Kv/Get", by the Operation of a call's first step. A stream has the first.
  std::array<std::string, 3> names;
  // True: a client sends all its batches on one two-way stream. False: a unary call for each.
  bool streaming = false;

  // See BatchTemplate.
  std::string header;
  BatchTemplate::Encoder encode;

  // Checks a reply against the steps that await one, and tells the meter of each wrong result.
  // Returns how many steps it answers; only a stream may leave some to the next reply. An error
  // ends the run. All the workload's threads call it at once.
  std::function<absl::StatusOr<size_t>(std::string_view reply, std::span<const Step> steps,
                                       Meter& meter)>
      check;
};

absl::StatusOr<LoadResult> DriveGrpc(const client::ClientOptions& server, const GrpcMethod& method,
                                     const Workload& workload);

}  // namespace coppice::load
