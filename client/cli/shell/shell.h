// The interactive shell, which `coppice` starts on a terminal when it is given no command.
#pragma once

#include "client/cli/runner.h"

namespace coppice::cli {

// Runs the commands typed at the terminal, until `exit` or the end of input.
void RunShell(Runner& runner);

}  // namespace coppice::cli
