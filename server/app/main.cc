// coppice-server: it reads the flags, sets the process up, and then serves, checks or repairs.
#include <absl/synchronization/mutex.h>
#include <spdlog/spdlog.h>

#include <csignal>
#include <variant>

#include "server/app/exit_status.h"
#include "server/app/flags.h"
#include "server/app/logging.h"
#include "server/app/machine.h"
#include "server/app/server.h"
#include "server/engine/offline_tasks.h"
#include "server/grpc/library_logs.h"

namespace coppice::server {
namespace {

void SetUpProcess(const Config& config) {
  // Debian builds Abseil with its deadlock detector on, which slows every one of its locks.
  absl::SetMutexDeadlockDetectionMode(absl::OnDeadlockCycle::kIgnore);

  // With these signals ignored, a write to a closed connection, or past a limit on the size of
  // files, is only an error of that write, as a full disk is.
  std::signal(SIGPIPE, SIG_IGN);
  std::signal(SIGXFSZ, SIG_IGN);

  RaiseDescriptorLimit();
  SetUpLogging(config);
  AdoptLibraryLogs();
}

absl::Status RunTask(const Config& config) {
  if (config.check) return CheckData(config);
  if (config.repair) return RepairData(config);
  return Serve(config);
}

}  // namespace
}  // namespace coppice::server

int main(int argc, char** argv) {
  using namespace coppice::server;

  const std::variant<Config, int> config_or_exit_status = ReadConfig(argc, argv);
  if (const int* exit_status = std::get_if<int>(&config_or_exit_status)) return *exit_status;
  const auto& config = std::get<Config>(config_or_exit_status);

  SetUpProcess(config);
  const absl::Status status = RunTask(config);
  if (status.ok()) return kExitSuccess;

  spdlog::critical("{}", std::string(status.message()));
  return absl::IsInvalidArgument(status) ? kExitWrongUsage : kExitFailure;
}
