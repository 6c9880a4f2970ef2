// Runs the engine's microbenchmarks from a scenario, and reads their figures.
#pragma once

#include <string>
#include <vector>

#include "bench/harness/settings.h"

namespace coppice::bench {

// Runs one benchmark of coppice-engine-bench, which lies beside the harness, in a process of
// its own, and returns one of its counters. `name` is made of letters, digits and "_:/". It
// may leave out parts that Google Benchmark adds, such as "/real_time", but must fit only one.
double EngineCounter(const Settings& settings, const std::string& name,
                     const char* counter = "items_per_second");

// The median items a second of several benchmarks, which take turns.
std::vector<double> EngineRates(const Settings& settings, const std::vector<std::string>& names);

}  // namespace coppice::bench
