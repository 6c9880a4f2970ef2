// How the disk layer tells the operator what happens, without knowing where the server logs.
#pragma once

#include <functional>
#include <string>

namespace coppice {

enum class Severity { kInfo, kWarning, kError };

// Takes one message for the operator. It may be called from any thread.
using Reporter = std::function<void(Severity, const std::string&)>;

}  // namespace coppice
