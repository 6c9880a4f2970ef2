// Each function adds one gRPC service's methods. Handlers only translate: storage gives the
// meaning.
#pragma once

#include <functional>

#include "server/grpc/routes.h"
#include "storage/database.h"

namespace coppice::server {

class Engine;

void AddKvService(Routes& routes, const AfterRecovery<Database>& database);
void AddKeyspacesService(Routes& routes, const AfterRecovery<Database>& database);
void AddQueuesService(Routes& routes, const AfterRecovery<Database>& database);
void AddQueryService(Routes& routes, const AfterRecovery<Engine>& engine);
void AddWatchService(Routes& routes, const AfterRecovery<Engine>& engine);
void AddAdminService(Routes& routes, const AfterRecovery<Engine>& engine);

// After all are added.
void SetAccessRules(Routes& routes);

// These two describe the services in `routes`, as it is when they are called by a client.
void AddHealthService(Routes& routes, std::function<bool()> is_serving);
void AddReflectionService(Routes& routes);

}  // namespace coppice::server
