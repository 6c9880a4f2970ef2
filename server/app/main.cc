#include <absl/synchronization/mutex.h>
#include <spdlog/spdlog.h>

#include <csignal>
#include <variant>

#include "server/app/flags.h"
#include "server/app/logging.h"
#include "server/app/machine.h"
#include "server/app/server.h"
#include "server/engine/engine.h"
#include "server/grpc/library_logs.h"

int main(int argc, char** argv) {
  using namespace coppice::server;

  const std::variant<Config, int> read = ReadConfig(argc, argv);
  if (const int* exit_status = std::get_if<int>(&read)) return *exit_status;
  const auto& config = std::get<Config>(read);

  // Debian builds Abseil with its debugging detector on, which slows every one of its locks.
  absl::SetMutexDeadlockDetectionMode(absl::OnDeadlockCycle::kIgnore);
  std::signal(SIGPIPE, SIG_IGN);
  // A limit on the size of files is then an error of the write, as a full disk is.
  std::signal(SIGXFSZ, SIG_IGN);
  RaiseDescriptorLimit();
  SetUpLogging(config);
  AdoptLibraryLogs();

  const auto task = config.check ? CheckData : config.repair ? RepairData : Serve;
  const absl::Status status = task(config);
  if (!status.ok()) {
    spdlog::critical("{}", std::string(status.message()));
    return absl::IsInvalidArgument(status) ? 2 : 1;
  }
  return 0;
}
