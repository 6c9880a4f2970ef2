#include "storage/query/columns/chunk.h"

#include <absl/container/flat_hash_set.h>

#include <algorithm>
#include <bitset>
#include <cstdint>

namespace coppice::query {

void ChunkRows::Append(const Entry* entry, std::string_view key, Time deadline) {
  if (deadline != kNever) {
    deadlines.resize(entries.size(), kNever);
    deadlines.push_back(deadline);
    earliest_deadline = std::min(earliest_deadline, deadline);
  }
  entries.push_back(entry);
  keys.Append(key);
}

RowMask Chunk::RowsLiveAt(Time clock) const {
  if (size() == 0 || clock < rows->earliest_deadline) return current;

  RowMask expired = RowMask::NoneOf(size());
  for (size_t row = 0; row < rows->deadlines.size(); ++row) {
    expired.AddIf(rows->deadlines[row] <= clock, row);
  }
  return current - expired;
}

// Few rows go at a time, so a filter of one bit for each spares most rows the lookup in the set.
void Chunk::Remove(std::span<const Entry* const> entries) {
  constexpr size_t kFilterBits = 1 << 14;
  const auto bit_of = [](const Entry* entry) {
    return reinterpret_cast<uintptr_t>(entry) / alignof(std::max_align_t) % kFilterBits;
  };
  if (entries.empty() || size() == 0) return;

  std::bitset<kFilterBits> filter;
  for (const Entry* entry : entries) filter[bit_of(entry)] = true;
  const absl::flat_hash_set<const Entry*> removed(entries.begin(), entries.end());

  size_t row = 0;
  for (const Entry* entry : rows->entries) {
    if (filter[bit_of(entry)] && removed.contains(entry)) current.Remove(row);
    ++row;
  }
}

size_t Chunk::footprint_bytes() const {
  if (size() == 0) return 0;
  size_t bytes = rows->footprint_bytes();
  for (const auto& column : columns) bytes += column->footprint_bytes();
  return bytes;
}

}  // namespace coppice::query
