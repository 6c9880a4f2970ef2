// Passes what the storage layer reports on to the server's log, of which that layer knows nothing.
#pragma once

#include <spdlog/spdlog.h>

#include <string>

#include "storage/disk/files/recovery_context.h"

namespace coppice::server {

// A Reporter. Any thread may call it.
inline void LogStorageReport(Severity severity, const std::string& message) {
  switch (severity) {
    case Severity::kInfo:
      spdlog::info("{}", message);
      break;
    case Severity::kWarning:
      spdlog::warn("{}", message);
      break;
    case Severity::kError:
      spdlog::error("{}", message);
      break;
  }
}

}  // namespace coppice::server
