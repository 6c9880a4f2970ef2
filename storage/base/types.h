#pragma once

#include <chrono>
#include <cstdint>
#include <functional>
#include <string_view>

namespace coppice {

using Revision = uint64_t;
using Duration = std::chrono::microseconds;
using Time = std::chrono::sys_time<Duration>;

inline constexpr Time kNever = Time::max();

// Called from any thread.
using Clock = std::function<Time()>;

inline Time SystemTime() {
  return std::chrono::time_point_cast<Duration>(std::chrono::system_clock::now());
}

inline constexpr std::string_view kDefaultKeyspace = "default";

}  // namespace coppice
