#include "storage/base/steady_clock.h"

#include <algorithm>
#include <ctime>
#include <utility>

#include "storage/base/limits.h"

namespace coppice {
namespace {

// Readings of two clocks that are further apart than this do not count as being of one moment.
constexpr auto kLongestMeasurement = SteadyClock::kSmallestStep / 10;

Time ShiftWithinLimits(Time time, Duration by) {
  if (time < Time() || time > kLatestTime) return time;
  return std::clamp(time + by, Time(), kLatestTime);
}

Duration SinceBoot() {
  timespec time{};
  clock_gettime(CLOCK_BOOTTIME, &time);
  return std::chrono::seconds(time.tv_sec) +
         std::chrono::duration_cast<Duration>(std::chrono::nanoseconds(time.tv_nsec));
}

}  // namespace

Time WallOffset::ToWall(Time steady) const { return ShiftWithinLimits(steady, ahead); }
Time WallOffset::FromWall(Time wall) const { return ShiftWithinLimits(wall, -ahead); }

SteadyClock::SteadyClock() : SteadyClock(Sources{.wall = SystemTime, .elapsed = SinceBoot}) {}

SteadyClock::SteadyClock(Sources sources) : sources_(std::move(sources)) { Resume({}); }

void SteadyClock::Resume(ClockReading last) {
  // The system's clock may still be off by as much as it was, or may have been put right. It is
  // better for a key to expire late than early, so the clock is taken to have been put right only
  // if that gives the earlier time, and the one that is nearer to the last reading.
  const Time if_put_right = sources_.wall();
  const Time if_still_off = last.wall_offset.FromWall(if_put_right);
  const bool was_put_right = if_put_right < if_still_off &&
                             std::chrono::abs(if_put_right - last.time) < if_still_off - last.time;
  const Time guess = was_put_right ? if_put_right : if_still_off;

  origin_ = std::max(guess, last.time) - sources_.elapsed();
  wall_offset_.store(last.wall_offset);
  MeasureWallOffset();
}

WallOffset SteadyClock::MeasureWallOffset() {
  const Time before = Now();
  const Time wall = sources_.wall();
  const Time after = Now();
  const bool was_held_up = after - before > kLongestMeasurement;
  if (was_held_up) return wall_offset();

  // The offset is in whole milliseconds, so that a time given in them comes back exactly.
  const WallOffset found{std::chrono::round<std::chrono::milliseconds>(wall - before)};
  if (std::chrono::abs(found.ahead - wall_offset().ahead) >= kSmallestStep) {
    wall_offset_.store(found);
  }
  return wall_offset();
}

}  // namespace coppice
