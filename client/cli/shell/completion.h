// Completes the last word of a command line, for Tab in the shell and for `coppice complete`.
#pragma once

#include <cstddef>
#include <functional>
#include <string>
#include <string_view>
#include <vector>

#include "client/cli/arguments.h"

namespace coppice::cli {

// Lists keys, keyspaces or files, as `type` says, that begin with `prefix`. It may list others too.
using NameSource =
    std::function<std::vector<std::string>(Parameter::Type type, const std::string& prefix)>;

struct Completion {
  // Where the line's last word begins.
  std::size_t start = 0;
  // What that word could be: unquoted and sorted.
  std::vector<std::string> candidates;
};

// `line` is what stands before the cursor.
Completion Complete(std::string_view line, const NameSource& names);

}  // namespace coppice::cli
