// The tasks that work on a data directory while no server does: --check and --repair. Both lock the
// directory, and print their findings to standard output.
#pragma once

#include <absl/status/status.h>

#include "server/config/config.h"

namespace coppice::server {

// Reads all the data as a start would, and changes nothing. It fails if the data is damaged.
absl::Status CheckData(const Config& config);

// Salvages what it can of damaged data, and keeps the original files.
absl::Status RepairData(const Config& config);

}  // namespace coppice::server
