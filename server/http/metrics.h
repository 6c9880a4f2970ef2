// The server's metrics, for Prometheus. docs/operations.md lists them.
#pragma once

#include <absl/status/statusor.h>

#include <string>

#include "server/engine/engine.h"
#include "server/net/traffic.h"

namespace coppice::server {

// Returns all metrics in Prometheus's text format. It waits for the database, so it must not be
// called from an event loop.
absl::StatusOr<std::string> CollectMetrics(Engine& engine, const Traffic& traffic);

}  // namespace coppice::server
