// The calls that the dashboard's script makes. Each answers in JSON, whose form is promised to
// nobody but dashboard/dashboard.js.
#pragma once

#include <absl/status/statusor.h>

#include <map>
#include <string>
#include <string_view>

#include "server/auth/grant.h"
#include "server/engine/engine.h"
#include "server/net/traffic.h"

namespace coppice::server {

struct ApiCall {
  // Returns a parameter of the URL's query.
  std::string Parameter(const std::string& name, std::string_view if_absent = "") const {
    const auto found = parameters.find(name);
    return found == parameters.end() ? std::string(if_absent) : found->second;
  }

  Engine& engine;
  const Traffic& traffic;
  const Grant& grant;
  const std::multimap<std::string, std::string>& parameters;
};

// A handler shows only what the call's grant allows. It waits for the database, so it must not be
// called from an event loop.
using ApiHandler = absl::StatusOr<std::string> (*)(const ApiCall&);

// Returns null if the API has no such path.
ApiHandler FindApiHandler(std::string_view path);

}  // namespace coppice::server
