// Each function adds one gRPC service's methods. Handlers only translate: storage gives the
// meaning.
#pragma once

#include <atomic>
#include <chrono>

#include "server/grpc/routes.h"
#include "storage/database.h"

namespace coppice::server {

struct ServerFacts {
  std::chrono::steady_clock::time_point started;
  unsigned threads;
  bool in_memory;
};

void AddKvService(Routes& routes, Database& database);
void AddKeyspacesService(Routes& routes, Database& database);
void AddAdminService(Routes& routes, Database& database, const ServerFacts& facts);

// These two describe the services in `routes`, as it is when they are called by a client.
void AddHealthService(Routes& routes, std::function<bool()> is_serving);
void AddReflectionService(Routes& routes);

}  // namespace coppice::server
