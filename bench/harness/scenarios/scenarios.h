// A scenario starts the servers that it needs, measures them, and returns rows for the table. To
// add one, write such a function and name it in its group's list.
#pragma once

#include <string_view>
#include <vector>

#include "bench/harness/report.h"
#include "bench/harness/settings.h"

namespace coppice::bench {

struct Scenario {
  std::string_view name;
  // For --help.
  std::string_view method;
  Rows (*run)(const Settings& settings);
};

std::vector<Scenario> InMemoryScenarios();
std::vector<Scenario> MemoryScenarios();
std::vector<Scenario> DurableScenarios();
std::vector<Scenario> QueueScenarios();
std::vector<Scenario> QueryScenarios();
std::vector<Scenario> RecordQueryScenarios();
std::vector<Scenario> ImportScenarios();
std::vector<Scenario> ChangeScenarios();
std::vector<Scenario> RedisProtocolScenarios();
std::vector<Scenario> YcsbScenarios();
std::vector<Scenario> EngineScenarios();

}  // namespace coppice::bench
