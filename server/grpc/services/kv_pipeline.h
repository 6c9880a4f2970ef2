// Kv.Pipeline: a two-way stream of batches, whose operations succeed or fail one by one.
#pragma once

#include <string_view>

#include "coppice/v1/kv.pb.h"
#include "server/grpc/routes.h"
#include "storage/database.h"

namespace coppice::server {

// The route's handler, which takes any batch.
void HandleKvPipeline(Database& database, const v1::PipelineRequest& request, Exchange& exchange);

// The route's shortcut, which takes a PlainBatch without parsing it into a message. It returns
// false for any other batch, and for one that would be refused: the rule or the handler then says
// why.
bool TryHandlePlainBatch(const AfterRecovery<Database>& recovered, std::string_view request,
                         Exchange& exchange);

}  // namespace coppice::server
