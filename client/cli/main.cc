// The `coppice` program. It runs one command or, on a terminal, a shell.
#include <fcntl.h>
#include <unistd.h>

#include <csignal>
#include <cstdio>
#include <optional>
#include <string>
#include <vector>

#include "absl/synchronization/mutex.h"
#include "client/cli/help.h"
#include "client/cli/runner.h"
#include "client/cli/shell/shell.h"

namespace {

// If a standard descriptor is closed, a socket would get its number and our output. This puts one
// there that fails as a closed one does.
void ReserveStandardDescriptors() {
  for (const int descriptor : {STDIN_FILENO, STDOUT_FILENO, STDERR_FILENO}) {
    if (fcntl(descriptor, F_GETFD) >= 0) continue;
    open("/dev/null", descriptor == STDIN_FILENO ? O_WRONLY : O_RDONLY);
  }
}

}  // namespace

int main(int argc, char** argv) {
  using coppice::cli::ExitStatus;
  ReserveStandardDescriptors();
  // Output sees a closed pipe as EPIPE.
  std::signal(SIGPIPE, SIG_IGN);
  // Debian's Abseil tracks the order of gRPC's locks, which is slow and can abort.
  absl::SetMutexDeadlockDetectionMode(absl::OnDeadlockCycle::kIgnore);

  coppice::cli::Runner runner;
  const std::vector<std::string> words(argv + 1, argv + argc);
  if (const std::optional<ExitStatus> exit = runner.Run(words)) return static_cast<int>(*exit);
  if (isatty(STDIN_FILENO) == 0) {
    std::fputs(coppice::cli::GroupHelp("").c_str(), stderr);
    return static_cast<int>(ExitStatus::kUsage);
  }
  coppice::cli::RunShell(runner);
  return static_cast<int>(ExitStatus::kDone);
}
