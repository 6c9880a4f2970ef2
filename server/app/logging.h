#pragma once

#include "server/config/config.h"

namespace coppice::server {

// Points spdlog's default logger at standard error. Never log a value or a token.
void SetUpLogging(const Config& config);

}  // namespace coppice::server
