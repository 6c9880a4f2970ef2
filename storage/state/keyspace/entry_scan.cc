#include "storage/state/keyspace/entry_scan.h"

#include <algorithm>

namespace coppice {

EntryScan EntryScan::OfAll(const CtrieSnapshot<Entry>& entries, size_t count) {
  constexpr size_t kEntriesPerBatch = 2048;
  constexpr size_t kMaxEntriesPerSubtree = kEntriesPerBatch / 4;

  // Go down the Ctrie until its subtrees are small enough, on average.
  EntryScan scan(entries);
  while (count / scan.size_ > kMaxEntriesPerSubtree) {
    scan.size_ <<= ctrie::kBitsPerLevel;
    ++scan.levels_;
  }

  const size_t entries_per_subtree = count / scan.size_ + 1;
  scan.max_batch_ = kEntriesPerBatch / entries_per_subtree;
  return scan;
}

EntryScan EntryScan::OfKeys(const CtrieSnapshot<Entry>& entries, TwoThreeTree keys) {
  EntryScan scan(entries);
  scan.size_ = keys.size();
  scan.keys_ = std::move(keys);
  return scan;
}

std::vector<const Entry*> EntryScan::Read(size_t begin, size_t end) const {
  if (!keys_) return entries_.LeavesOfParts(levels_, begin, end);

  std::vector<HashedKey> keys;
  keys.reserve(end - begin);
  KeyCopies copies;
  keys_->VisitKeys({begin, end},
                   [&](std::string_view key) { keys.push_back(HashKey(copies.Keep(key))); });
  std::vector<const Entry*> found(keys.size());
  entries_.FindMany(keys, found);
  return found;
}

}  // namespace coppice
