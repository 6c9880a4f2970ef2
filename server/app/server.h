// The life of a server: it recovers the data, opens the ports, keeps the background work going,
// reloads, and stops.
#pragma once

#include <absl/status/status.h>

#include "server/config/config.h"

namespace coppice::server {

// Serves until SIGTERM or SIGINT, then finishes the calls under way and closes the log. SIGHUP
// reloads the tokens and the certificates. Returns the first error of the start or of the stop.
absl::Status Serve(const Config& config);

}  // namespace coppice::server
