// The server's log: one line a message on standard error, as text or as JSON. Code writes to it
// through spdlog, and must never log a value or a token.
#pragma once

#include "server/config/config.h"

namespace coppice::server {

// Sets up spdlog's default logger by --log-level and --log-format. Call it once, at the start.
void SetUpLogging(const Config& config);

}  // namespace coppice::server
