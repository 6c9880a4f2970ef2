// The rows of a chunk that have passed WHERE, as a gatherer gets them. See gather.h.
#pragma once

#include <vector>

#include "storage/query/columns/chunk.h"

namespace coppice::query {

struct Batch {
  const Chunk& chunk;
  RowMask rows;
  // The values of the gatherer's BatchTerms, in their order. None of them had an error, and no sort
  // key that is made of them is too long.
  std::vector<const Column*> terms;
};

}  // namespace coppice::query
