// Ctrl-C in the shell, where it ends the running command and not the program.
#pragma once

#include "absl/status/status.h"

namespace coppice::cli {

// From now on SIGINT only breaks off system calls and makes CheckInterrupt fail.
void CatchInterrupts();

// CANCELLED if SIGINT was caught since the last ClearInterrupt. Long loops call this.
absl::Status CheckInterrupt();

void ClearInterrupt();

}  // namespace coppice::cli
