#pragma once

#include <string>

#include "bench/harness/settings.h"

namespace coppice::bench {

// Runs one benchmark of a Google Benchmark program that lies beside the harness, in a process of
// its own, and returns its `items_per_second`. `name` is made of letters, digits and "_:/". It
// may leave out parts that Google Benchmark adds, such as "/real_time", but must fit only one.
double ItemsPerSecond(const Settings& settings, const std::string& program,
                      const std::string& name);

}  // namespace coppice::bench
