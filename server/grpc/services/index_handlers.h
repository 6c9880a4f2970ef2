// The calls of the Query service that manage a keyspace's indexes.
#pragma once

#include "coppice/v1/query.pb.h"
#include "server/engine/engine.h"
#include "server/grpc/exchange.h"

namespace coppice::server {

// Builds the index in a long call. Its route needs `may_take_long`, so that the build stops if the
// client leaves.
void HandleCreateIndex(Engine& engine, const v1::CreateIndexRequest& request, Exchange& exchange);
void HandleDropIndex(Engine& engine, const v1::DropIndexRequest& request, Exchange& exchange);
void HandleListIndexes(Engine& engine, const v1::ListIndexesRequest& request, Exchange& exchange);

}  // namespace coppice::server
