// The time by which keys expire, jobs fall due and leases end.
//
// It starts at the system's time, but then runs at the rate of real time whatever is done to the
// system's clock, so a duration always lasts as long as it says. The two differ by the steps that
// the system's clock has taken, the wall offset. Times are converted by it where they come from a
// client or go to one. Files keep the offset, so it carries over a restart.
//
// Any thread may call any method but Resume.
#pragma once

#include <atomic>
#include <chrono>
#include <functional>

#include "storage/base/types.h"

namespace coppice {

// How far the system's clock is ahead of a SteadyClock.
struct WallOffset {
  friend bool operator==(WallOffset, WallOffset) = default;

  // These convert between the two clocks. A time from 1970 to kLatestTime stays within those
  // bounds, and any other time, such as kNever, is returned unchanged.
  Time ToWall(Time steady) const;
  Time FromWall(Time wall) const;

  Duration ahead{};
};

// What files remember of a SteadyClock. The default is that of data from before format 3.
struct ClockReading {
  Time time;  // The clock has reached at least this time.
  WallOffset wall_offset;
};

class SteadyClock {
 public:
  // The clocks that it reads, which a test can replace.
  struct Sources {
    // The system's clock, which may be set forward or back.
    Clock wall;
    // The real time since any fixed moment, including the time for which the machine slept.
    std::function<Duration()> elapsed;
  };

  // The smallest step of the system's clock that changes the wall offset. A smaller one cannot be
  // told from a pause between the readings of the two clocks.
  static constexpr std::chrono::milliseconds kSmallestStep{100};

  SteadyClock();
  explicit SteadyClock(Sources sources);

  // Continues from the last reading of an earlier run. Call it before anybody else uses the clock.
  // The time since that reading is judged by the system's clock, but Now is never before it.
  void Resume(ClockReading last);

  Time Now() const { return origin_ + sources_.elapsed(); }

  // The offset as it was last measured.
  WallOffset wall_offset() const { return wall_offset_.load(); }
  // Updates the offset if the system's clock has taken a step, and returns it.
  WallOffset MeasureWallOffset();

  ClockReading Read() const { return {.time = Now(), .wall_offset = wall_offset()}; }

 private:
  const Sources sources_;
  Time origin_;  // This clock's time at the moment from which `sources_.elapsed` counts.
  std::atomic<WallOffset> wall_offset_{WallOffset()};
};

}  // namespace coppice
