#include <absl/synchronization/mutex.h>
#include <spdlog/spdlog.h>

#include <csignal>
#include <variant>

#include "server/config.h"
#include "server/grpc/listener.h"
#include "server/logging.h"
#include "server/machine.h"
#include "server/server.h"

int main(int argc, char** argv) {
  using namespace coppice::server;

  const std::variant<Config, int> read = ReadConfig(argc, argv);
  if (const int* exit_status = std::get_if<int>(&read)) return *exit_status;
  const auto& config = std::get<Config>(read);

  // Debian builds Abseil with its debugging detector on, which slows every lock in gRPC.
  absl::SetMutexDeadlockDetectionMode(absl::OnDeadlockCycle::kIgnore);
  std::signal(SIGPIPE, SIG_IGN);
  RaiseDescriptorLimit();
  SetUpLogging(config);
  GrpcListener::AdoptLibraryLogs();

  const absl::Status status = Serve(config);
  if (!status.ok()) {
    spdlog::critical("{}", std::string(status.message()));
    return absl::IsInvalidArgument(status) ? 2 : 1;
  }
  spdlog::info("stopped");
  return 0;
}
