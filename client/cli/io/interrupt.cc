#include "client/cli/io/interrupt.h"

#include <atomic>
#include <csignal>

namespace coppice::cli {
namespace {

std::atomic<bool> interrupted = false;

}  // namespace

void CatchInterrupts() {
  struct sigaction action = {};
  action.sa_handler = [](int) { interrupted = true; };
  sigaction(SIGINT, &action, nullptr);
}

absl::Status CheckInterrupt() {
  return interrupted ? absl::CancelledError("interrupted") : absl::OkStatus();
}

void ClearInterrupt() { interrupted = false; }

}  // namespace coppice::cli
