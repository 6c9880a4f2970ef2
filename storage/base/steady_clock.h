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

  // Both keep a time within the years that are allowed, or outside them.
  Time ToWall(Time steady) const;
  Time FromWall(Time wall) const;

  Duration ahead{};
};

// What files remember of a SteadyClock. The default is that of data from before format 3.
struct ClockReading {
  Time time;  // It has got at least this far.
  WallOffset wall_offset;
};

class SteadyClock {
 public:
  struct Sources {
    Clock wall;
    std::function<Duration()> elapsed;  // Since any fixed moment, with the machine's sleep.
  };

  // A smaller difference cannot be told from a pause between the two readings.
  static constexpr std::chrono::milliseconds kSmallestStep{100};

  SteadyClock();
  explicit SteadyClock(Sources sources);

  // Goes on from an earlier run, before anybody else uses it. Only the system's clock knows how
  // long ago that was, but the time never goes back.
  void Resume(ClockReading last);

  Time Now() const { return origin_ + sources_.elapsed(); }

  // As it was last measured.
  WallOffset wall_offset() const { return wall_offset_.load(); }
  // Looks whether the system's clock has taken a step.
  WallOffset MeasureWallOffset();

  ClockReading Read() const { return {Now(), wall_offset()}; }

 private:
  const Sources sources_;
  Time origin_;
  std::atomic<WallOffset> wall_offset_{WallOffset()};
};

}  // namespace coppice
