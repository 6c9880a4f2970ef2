// Which pages the HTTP port has, and who may see each. This knows nothing of how HTTP is written.
//
// tests/system/access_test.py takes every path in quotes in this folder's files for a page, and
// checks that it needs a token. So spell each path out as one string.
#pragma once

#include <absl/status/statusor.h>

#include <map>
#include <string>

#include "server/http/http_server.h"

namespace coppice::server {

inline constexpr const char* kPlainTextType = "text/plain; charset=utf-8";

// The parts of a request that decide its answer.
struct PageRequest {
  const std::string& method;
  const std::string& path;
  const std::multimap<std::string, std::string>& parameters;
  // The values of these two headers. Each is empty if it was not sent.
  std::string authorization;
  std::string host;
  // Whether it has the header X-Coppice-Dashboard, which the dashboard's script adds.
  bool has_dashboard_header;
};

struct PageContent {
  std::string body;
  std::string type = kPlainTextType;
};

// Any thread may call this. It may wait for the database, unless the request is a health check or
// has no valid token.
absl::StatusOr<PageContent> ServePage(const HttpServer::Parts& parts, const PageRequest& request);

}  // namespace coppice::server
