// The settings, the connection and the output that a command is given.
#pragma once

#include <string>
#include <string_view>

#include "client/cli/io/json_object.h"
#include "client/cli/io/output.h"
#include "coppice/client.h"

namespace coppice::cli {

// What the global options and the environment choose.
struct Settings {
  client::ClientOptions connection;
  std::string keyspace = "default";
  bool json = false;
};

// What a command runs with.
struct Session {
  const Settings& settings;
  const client::Client& client;
  Output& output;

  // A request on the chosen keyspace.
  template <typename Request>
  Request NewRequest() const {
    Request request;
    request.set_keyspace(settings.keyspace);
    return request;
  }

  // Prints one result: `json` for scripts or else `text`, if there is any, for people.
  void Report(const JsonObject& json, std::string_view text = {}) {
    if (settings.json || !text.empty()) output.Line(settings.json ? json.json() : text);
  }
};

}  // namespace coppice::cli
