// The server's gRPC services. Each function adds the methods of one, before the listener starts.
// Handlers only translate between messages and storage's operations, which give them their meaning.
#pragma once

#include <functional>

#include "server/grpc/routes.h"
#include "storage/database.h"

namespace coppice::server {

class Engine;

void AddKvService(Routes& routes, const AfterRecovery<Database>& database);
// All but Keyspaces.Diff, which AddQueryService adds.
void AddKeyspacesService(Routes& routes, const AfterRecovery<Database>& database);
void AddQueuesService(Routes& routes, const AfterRecovery<Database>& database);
void AddQueryService(Routes& routes, const AfterRecovery<Engine>& engine);
void AddWatchService(Routes& routes, const AfterRecovery<Engine>& engine);
void AddAdminService(Routes& routes, const AfterRecovery<Engine>& engine);

// gRPC's standard services. They look at `routes` whenever a client calls them, so they also know
// the services that are added later. We implement them ourselves because the gRPC library's run on
// its callback and synchronous APIs, which would bring their own threads and go around our routes.
void AddHealthService(Routes& routes, std::function<bool()> is_serving);
void AddReflectionService(Routes& routes);

// Gives each route its rule for who may call it. Call it after all services are added.
void SetAccessRules(Routes& routes);

}  // namespace coppice::server
