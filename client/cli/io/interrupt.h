// Ctrl-C in the shell, where it ends the running command and not the program.
#pragma once

#include <stop_token>
#include <thread>

#include "absl/status/status.h"

namespace coppice::cli {

// From now on SIGINT only breaks off system calls and makes CheckInterrupt fail.
void CatchInterrupts();

// CANCELLED if SIGINT was caught since the last ClearInterrupt. Long loops call this.
absl::Status CheckInterrupt();

void ClearInterrupt();

// For a call that waits: while it lives, an interrupt that is caught stops its token.
class InterruptWatch {
 public:
  InterruptWatch();
  std::stop_token token() const { return interrupted_.get_token(); }

 private:
  std::stop_source interrupted_;
  std::jthread watcher_;
};

}  // namespace coppice::cli
