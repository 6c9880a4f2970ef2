// The one clock of the process's database, and the conversion of clients' times to it. Any thread
// may call these.
#pragma once

#include "storage/base/steady_clock.h"

namespace coppice::server {

// The database's clock does not follow steps of the system's. A time that a client gives or gets is
// the system's, so it must be converted by this clock's wall offset.
inline SteadyClock& DatabaseClock() {
  static SteadyClock clock;
  return clock;
}

// Converts a time that a client gave. It measures the offset afresh, because the client may have
// seen a step of the system's clock that the server would notice only at its next tick.
inline Time FromClientTime(Time wall) { return DatabaseClock().MeasureWallOffset().FromWall(wall); }

}  // namespace coppice::server
