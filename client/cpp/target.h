// Turns the address that a user gives into what gRPC connects to.
#pragma once

#include <string>
#include <string_view>

#include "absl/status/status.h"

namespace coppice::client::internal {

// The host for which a server on a Unix domain socket needs its certificate.
inline constexpr const char* kSocketHost = "localhost";

// Whether it has the form unix:PATH. With only digits after the colon, it is a host called "unix".
bool IsSocketAddress(std::string_view address);

// Fails unless it is HOST:PORT, unix:PATH or unix:///PATH.
absl::Status CheckAddress(std::string_view address);

// gRPC's name for an address that has passed the check.
std::string TargetOf(std::string_view address);

}  // namespace coppice::client::internal
