// Turns a request's bytes into a message, within --buffer-memory.
#pragma once

#include <absl/status/statusor.h>

#include "server/grpc/exchange.h"
#include "server/grpc/message_bytes.h"

namespace coppice::server {

// Returns a message of the prototype's type, which is in the arena. The bytes are freed, and their
// reservation then stands for the message, so it should be kept for as long as that is.
absl::StatusOr<const Message*> ParseRequest(const Message& prototype, MessageBytes& bytes,
                                            Arena& arena);

}  // namespace coppice::server
