// Keyspaces.Diff, which streams the differences between two keyspaces from a long call.
#pragma once

#include "coppice/v1/keyspaces.pb.h"
#include "server/engine/engine.h"
#include "server/grpc/exchange.h"

namespace coppice::server {

void HandleDiff(Engine& engine, const v1::DiffRequest& request, Exchange& exchange);

}  // namespace coppice::server
