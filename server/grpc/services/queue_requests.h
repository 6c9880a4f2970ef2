// Submits a request of the Queues service to storage, whether it is a call of its own or one of a
// pipeline's batch.
#pragma once

#include <absl/status/statusor.h>

#include <concepts>
#include <utility>

#include "server/grpc/exchange.h"
#include "server/grpc/services/queue_messages.h"
#include "storage/database.h"

namespace coppice::server {

// Submits a lease, whose wait for jobs ends if the exchange is abandoned.
template <class Done>
void SubmitAbandonableLease(Database& database, LeaseJobs lease, Exchange& exchange, Done done) {
  lease.abandoned = exchange.abandoned();
  SubmitLease(database, std::move(lease), [done](auto result) mutable {
    // Either the client has gone, and hears nothing, or the server is shutting down.
    if (absl::IsCancelled(result.status())) result = ShuttingDown();
    done(std::move(result));
  });
}

// A job's id does not show its queue, so the route's rule cannot keep a token to its own queues.
// Storage has to do that.
inline void LimitToOwnQueues(const Grant& grant, CancelJob& cancel) {
  if (grant.limited()) cancel.within.emplace(grant.queues.begin(), grant.queues.end());
}

// Submits the operation that the request stands for, and calls `done` with a StatusOr of its
// result. If the request is malformed, `done` gets the error at once.
template <class Request, class Done>
void SubmitQueueRequest(Database& database, const Request& request, Exchange& exchange, Done done) {
  auto operation = ToOperation(request);
  using QueueOperation = typename decltype(operation)::value_type;
  if (!operation.ok()) {
    done(absl::StatusOr<ResultOf<QueueOperation>>(operation.status()));
    return;
  }

  if constexpr (std::same_as<QueueOperation, CancelJob>) {
    LimitToOwnQueues(exchange.grant(), *operation);
  }
  if constexpr (std::same_as<QueueOperation, LeaseJobs>) {
    SubmitAbandonableLease(database, *std::move(operation), exchange, std::move(done));
  } else {
    database.Submit(*std::move(operation), std::move(done));
  }
}

}  // namespace coppice::server
