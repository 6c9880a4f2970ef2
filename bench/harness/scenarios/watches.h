// The scenarios that measure watches. They belong to the group `changes`.
#pragma once

#include "bench/harness/report.h"
#include "bench/harness/settings.h"

namespace coppice::bench {

// How fast the same events reach many watchers, against etcd.
Rows WatchFanOut(const Settings& settings);

// What watches on other keys cost the writers.
Rows IdleWatchers(const Settings& settings);

}  // namespace coppice::bench
