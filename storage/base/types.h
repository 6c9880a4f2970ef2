// The types that every layer of the storage shares: revisions, jobs' ids, times and clocks.
#pragma once

#include <chrono>
#include <cstdint>
#include <functional>
#include <string_view>

namespace coppice {

// The position of a commit in the history of the whole database.
using Revision = uint64_t;

// Names a job among those of all queues.
using JobId = uint64_t;

using Duration = std::chrono::microseconds;
using Time = std::chrono::sys_time<Duration>;

// The deadline of something that has none.
inline constexpr Time kNever = Time::max();

// A source of the current time. It must be safe to call from any thread.
using Clock = std::function<Time()>;

inline Time SystemTime() {
  return std::chrono::time_point_cast<Duration>(std::chrono::system_clock::now());
}

inline constexpr std::string_view kDefaultKeyspace = "default";

}  // namespace coppice
