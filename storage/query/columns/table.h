// Some fields of all the entries of one snapshot, in columns.
//
// The keys are split into parts by their hashes, as the Ctrie splits them, so each part is built
// and brought up to date by itself. A table never changes, and any threads may read it at once.
#pragma once

#include <cstddef>
#include <vector>

#include "storage/query/columns/chunk.h"
#include "storage/state/json/path.h"
#include "storage/structures/ctrie/snapshot.h"

namespace coppice::query {

struct ColumnTable {
  // Each key of the part has a current row in one of the two chunks. A change masks the key's old
  // row and makes a new `recent`, so that the large chunk stays as it is.
  struct Part {
    Chunk settled;
    Chunk recent;
  };

  // Without the rows and the columns, which other tables may share.
  size_t footprint_bytes() const {
    size_t bytes = sizeof(ColumnTable) + parts.size() * sizeof(Part);
    for (const Part& part : parts) {
      for (const Chunk* chunk : {&part.settled, &part.recent}) {
        bytes += chunk->current.blocks().size_bytes() + std::span(chunk->columns).size_bytes();
      }
    }
    return bytes;
  }

  CtrieSnapshot<Entry> entries;  // It keeps the entries of the current rows alive.
  std::vector<JsonPath> fields;
  std::vector<Part> parts;  // Their number is a power of two.
};

}  // namespace coppice::query
