// Whatever goes wrong in a scenario voids it, so the harness throws: unwinding stops the
// scenario's servers, and main reports the cause and goes on to the next.
#pragma once

#include <fmt/core.h>

#include <stdexcept>
#include <string_view>
#include <utility>

#include "absl/status/statusor.h"

namespace coppice::bench {

template <typename... Args>
[[noreturn]] void Fail(fmt::format_string<Args...> format, Args&&... args) {
  throw std::runtime_error(fmt::format(format, std::forward<Args>(args)...));
}

// Ends a scenario that has nothing to compare with, which is no failure.
class MissingPeer : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

template <typename T>
T ValueOrFail(absl::StatusOr<T> result, std::string_view what) {
  if (!result.ok()) Fail("{}: {}", what, result.status().ToString());
  return *std::move(result);
}

}  // namespace coppice::bench
