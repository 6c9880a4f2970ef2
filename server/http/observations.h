// What the metrics and the dashboard show. These calls block.
#pragma once

#include <absl/status/statusor.h>

#include <map>
#include <string>

#include "server/auth/grant.h"
#include "server/engine/engine.h"
#include "server/net/traffic.h"

namespace coppice::server {

// In Prometheus's text format.
absl::StatusOr<std::string> Metrics(Engine& engine, const Traffic& traffic);

struct ApiCall {
  std::string Parameter(const std::string& name, std::string_view if_absent = "") const {
    const auto found = parameters.find(name);
    return found == parameters.end() ? std::string(if_absent) : found->second;
  }

  Engine& engine;
  const Traffic& traffic;
  const Grant& grant;
  const std::multimap<std::string, std::string>& parameters;
};

// The dashboard's, by path. Each returns JSON, whose form is not promised to anybody else.
const std::map<std::string, absl::StatusOr<std::string> (*)(const ApiCall&)>& DashboardApi();

}  // namespace coppice::server
