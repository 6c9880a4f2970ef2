#pragma once

#include "storage/base/steady_clock.h"

namespace coppice::server {

// The clock of this process's database. A time that a client gives or gets is the system's, and is
// converted by this clock's wall offset.
inline SteadyClock& DatabaseClock() {
  static SteadyClock clock;
  return clock;
}

// It measures, because the client may have seen a step of the clock before the next tick does.
inline Time FromClientTime(Time wall) { return DatabaseClock().MeasureWallOffset().FromWall(wall); }

}  // namespace coppice::server
