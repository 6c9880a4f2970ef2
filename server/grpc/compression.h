// The ways in which a client may compress its requests. Answers are never compressed.
#pragma once

#include <absl/status/status.h>

#include <cstddef>
#include <string_view>

#include "server/grpc/message_bytes.h"

namespace coppice::server {

enum class Compression { kNone, kDeflate, kGzip, kUnknown };

// `name` is the value of the header grpc-encoding, or empty if the call has none.
Compression CompressionNamed(std::string_view name);

// Replaces the request's bytes with what they inflate to, and charges it as an uncompressed request
// of that size. It stops as soon as that passes `max_bytes`. After an error the request is of no
// use. `compression` must be kDeflate or kGzip.
absl::Status InflateRequest(MessageBytes& request, Compression compression, size_t max_bytes);

}  // namespace coppice::server
