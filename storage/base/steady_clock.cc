#include "storage/base/steady_clock.h"

#include <algorithm>
#include <ctime>
#include <utility>

#include "storage/base/limits.h"

namespace coppice {
namespace {

Time Shifted(Time time, Duration by) {
  if (time < Time() || time > kLatestTime) return time;
  return std::clamp(time + by, Time(), kLatestTime);
}

Duration SinceBoot() {
  timespec time{};
  clock_gettime(CLOCK_BOOTTIME, &time);
  return std::chrono::seconds(time.tv_sec) + Duration(time.tv_nsec / 1000);
}

}  // namespace

Time WallOffset::ToWall(Time steady) const { return Shifted(steady, ahead); }
Time WallOffset::FromWall(Time wall) const { return Shifted(wall, -ahead); }

SteadyClock::SteadyClock() : SteadyClock({SystemTime, SinceBoot}) {}

SteadyClock::SteadyClock(Sources sources) : sources_(std::move(sources)) { Resume({}); }

void SteadyClock::Resume(ClockReading last) {
  // The system's clock may still be off by as much as it was, or may have been put right. A key
  // had better expire late than early, so the guess that is nearer to the last time wins.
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
  // The thread was held up, so the readings are not of one moment.
  if (after - before > kSmallestStep / 10) return wall_offset();

  // Whole milliseconds, so that a time given in them comes back exactly.
  const WallOffset found{std::chrono::round<std::chrono::milliseconds>(wall - before)};
  if (std::chrono::abs(found.ahead - wall_offset().ahead) >= kSmallestStep) {
    wall_offset_.store(found);
  }
  return wall_offset();
}

}  // namespace coppice
