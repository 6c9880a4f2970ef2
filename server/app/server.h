#pragma once

#include <absl/status/status.h>

#include "server/config/config.h"

namespace coppice::server {

// Serves until SIGTERM or SIGINT, then finishes the calls under way.
absl::Status Serve(const Config& config);

}  // namespace coppice::server
