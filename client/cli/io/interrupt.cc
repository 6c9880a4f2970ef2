#include "client/cli/io/interrupt.h"

#include <atomic>
#include <csignal>

namespace coppice::cli {
namespace {

std::atomic<bool> interrupted = false;
bool catching = false;

}  // namespace

void CatchInterrupts() {
  struct sigaction action = {};
  action.sa_handler = [](int) { interrupted = true; };
  sigaction(SIGINT, &action, nullptr);
  catching = true;
}

absl::Status CheckInterrupt() {
  return interrupted ? absl::CancelledError("interrupted") : absl::OkStatus();
}

void ClearInterrupt() { interrupted = false; }

InterruptWatch::InterruptWatch() {
  if (!catching) return;
  // A signal's handler may not request a stop itself.
  watcher_ = std::jthread([this](const std::stop_token& done) {
    while (!done.stop_requested() && !interrupted) {
      std::this_thread::sleep_for(std::chrono::milliseconds(20));
    }
    if (interrupted) interrupted_.request_stop();
  });
}

}  // namespace coppice::cli
