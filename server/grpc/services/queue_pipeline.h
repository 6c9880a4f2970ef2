// Queues.Pipeline: a two-way stream of batches of calls. The calls of a batch succeed or fail one
// by one, and are answered together.
#pragma once

#include "coppice/v1/queues.pb.h"
#include "server/grpc/exchange.h"
#include "storage/database.h"

namespace coppice::server {

void HandleQueuePipeline(Database& database, const v1::QueuePipelineRequest& request,
                         Exchange& exchange);

}  // namespace coppice::server
