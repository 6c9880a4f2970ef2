#pragma once

#include <cstddef>
#include <cstdint>
#include <span>

#include "storage/keyspace/entry.h"

namespace coppice::server {

// The PipelineResponse for a batch of gets, written straight to its wire form. Building the
// message would take three objects, a string and a second copy for each value, which is a sixth of
// the server's work on its busiest path. A null entry is a missing key.
size_t GetResultsSize(std::span<const Entry* const> entries);
void EncodeGetResults(std::span<const Entry* const> entries, uint8_t* out);

}  // namespace coppice::server
