// Shares a snapshot's entries out among the workers of the work-stealing tree. It plays the part of
// the steal-iterators of Prokopec's thesis (section 5.4): it maps the entries to the indexes from 0
// up to size(), and any range of those can be read by itself.
//
// Any threads may read a scan at once. The snapshot must outlive it.
#pragma once

#include <algorithm>
#include <cstddef>
#include <optional>
#include <span>
#include <string_view>
#include <utility>
#include <vector>

#include "scheduler/cache_line.h"
#include "scheduler/scheduler.h"
#include "storage/state/keyspace/entry.h"
#include "storage/structures/ctrie/snapshot.h"
#include "storage/structures/two_three_tree/two_three_tree.h"

namespace coppice {

// Calls `visit(const Entry&)` for one entry after another, until it returns false. It loads the
// entries that come next meanwhile, with their values.
template <class Visit>
void ForEachPrefetched(std::span<const Entry* const> entries, const Visit& visit) {
  // The entries' first bytes are prefetched in bursts, one burst ahead of the visits. A prefetch
  // can have to wait for its page's address, and those of one burst wait together.
  constexpr size_t kBurst = 32;
  // The rest follows when the size is known. In a long value, the processor soon takes over.
  constexpr size_t kValuesAhead = 4;
  constexpr size_t kMostValueBytes = 1024;

  size_t prefetched = 0;
  for (size_t i = 0; i < entries.size(); ++i) {
    if (i % kBurst == 0) {
      const size_t burst_end = std::min(i + 2 * kBurst, entries.size());
      for (; prefetched < burst_end; ++prefetched) entries[prefetched]->Prefetch();
    }
    if (i + kValuesAhead < entries.size()) {
      const std::string_view value = entries[i + kValuesAhead]->value().substr(0, kMostValueBytes);
      for (size_t offset = kCacheLineBytes; offset < value.size(); offset += kCacheLineBytes) {
        PrefetchLine(value.data() + offset);
      }
      PrefetchLine(value.data() + value.size());
    }

    const bool wants_more = visit(*entries[i]);
    if (!wants_more) return;
  }
}

class EntryScan {
 public:
  // Scans all entries, in no useful order. `count` is their number. Each index stands for a subtree
  // of the Ctrie.
  static EntryScan OfAll(const CtrieSnapshot<Entry>& entries, size_t count);
  // Scans the entries of these keys, which must all exist, in key order. Each index is a key's
  // rank.
  static EntryScan OfKeys(const CtrieSnapshot<Entry>& entries, TwoThreeTree keys);

  // The number of indexes, and the options, to give to the scheduler.
  size_t size() const { return size_; }
  JobOptions Options(std::stop_token stop) const {
    return {.max_batch = max_batch_, .stop = std::move(stop)};
  }

  // Calls `visit(const Entry&)` for the entries of the indexes from `begin` up to `end`, until it
  // returns false.
  template <class Visit>
  void ForEach(size_t begin, size_t end, const Visit& visit) const {
    ForEachPrefetched(Read(begin, end), visit);
  }

 private:
  static constexpr size_t kKeysPerBatch = 1024;

  explicit EntryScan(const CtrieSnapshot<Entry>& entries) : entries_(entries) {}

  std::vector<const Entry*> Read(size_t begin, size_t end) const;

  const CtrieSnapshot<Entry>& entries_;
  std::optional<TwoThreeTree> keys_;  // Set only by OfKeys.
  int levels_ = 0;  // For OfAll, the depth at which the Ctrie is cut into subtrees.
  size_t size_ = 1;
  size_t max_batch_ = kKeysPerBatch;  // The most indexes that a worker takes at a time.
};

}  // namespace coppice
