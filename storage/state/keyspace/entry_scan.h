// Ways to share a snapshot's entries out on the work-stealing tree: the steal-iterators of
// Prokopec's thesis (section 5.4), as an index space whose ranges can each be read by themselves.
#pragma once

#include <algorithm>
#include <cstddef>
#include <optional>
#include <utility>
#include <vector>

#include "scheduler/scheduler.h"
#include "storage/state/keyspace/entry.h"
#include "storage/structures/ctrie/snapshot.h"
#include "storage/structures/two_three_tree/two_three_tree.h"

namespace coppice {

class EntryScan {
 public:
  // All `count` entries, in no useful order. An index is a subtree of the Ctrie.
  static EntryScan OfAll(const CtrieSnapshot<Entry>& entries, size_t count);
  // The entries of these keys, which must all be there, in order. An index is a rank.
  static EntryScan OfKeys(const CtrieSnapshot<Entry>& entries, TwoThreeTree keys);

  size_t size() const { return size_; }
  JobOptions Options(std::stop_token stop) const { return {max_batch_, std::move(stop)}; }

  // Calls `visit(const Entry&)` for the indexes from `begin` up to `end`, until it returns false.
  template <class Visit>
  void ForEach(size_t begin, size_t end, const Visit& visit) const {
    // In bursts: a prefetch can wait for its page's address, and those of a burst wait together.
    constexpr size_t kBurst = 32;
    const std::vector<const Entry*> entries = Read(begin, end);
    for (size_t i = 0, fetched = 0; i < entries.size(); ++i) {
      for (; i % kBurst == 0 && fetched < std::min(i + 2 * kBurst, entries.size()); ++fetched) {
        entries[fetched]->Prefetch();
        __builtin_prefetch(reinterpret_cast<const char*>(entries[fetched]) + 127);
      }
      if (!visit(*entries[i])) return;
    }
  }

 private:
  explicit EntryScan(const CtrieSnapshot<Entry>& entries) : entries_(entries) {}

  std::vector<const Entry*> Read(size_t begin, size_t end) const;

  const CtrieSnapshot<Entry>& entries_;
  std::optional<TwoThreeTree> keys_;
  int levels_ = 0;
  size_t size_ = 1;
  size_t max_batch_ = 1024;
};

}  // namespace coppice
