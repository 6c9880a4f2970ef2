// Turns a batch into the payload of a frame of the log. LoggedBatch reads it back.
#pragma once

#include <string>

#include "storage/commit/batch.h"

namespace coppice {

// Appends the batch's records to `out`, in the order of their revisions.
void EncodeBatch(const Batch& batch, std::string& out);

}  // namespace coppice
