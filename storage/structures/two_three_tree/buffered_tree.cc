#include "storage/structures/two_three_tree/buffered_tree.h"

#include <algorithm>
#include <cassert>

namespace coppice {
namespace {

// The buffer must be small beside the tree, or many small keyspaces would be mostly buffers.
constexpr size_t kMinPendingKeys = 64;
constexpr size_t kTreeKeysPerPendingKey = 8;
// It must also be short, because writers are held up while it is applied, for several milliseconds.
constexpr size_t kMaxPendingKeys = 32768;
// In a huge tree nearly each change has a leaf to itself. It then costs twice as much, and a longer
// buffer would save little.
constexpr size_t kHugeTreeKeys = 2 << 20;
// Keys that are longer than this on average fill the buffer sooner.
constexpr size_t kPendingBytesPerKey = 64;

size_t MaxPendingKeys(size_t tree_keys) {
  if (tree_keys >= kHugeTreeKeys) return kMaxPendingKeys / 2;
  return std::clamp(tree_keys / kTreeKeysPerPendingKey, kMinPendingKeys, kMaxPendingKeys);
}

}  // namespace

void BufferedTree::Buffer(const TwoThreeTree::Change& change) {
  assert(!change.key.empty());
  pending_.Add(change);

  const size_t max_keys = MaxPendingKeys(tree_.size());
  const size_t max_bytes = max_keys * kPendingBytesPerKey;
  const bool is_full = pending_.size() >= max_keys || pending_.bytes() >= max_bytes;
  if (is_full) Current();
}

const TwoThreeTree& BufferedTree::Current() {
  if (pending_.size() == 0) return tree_;

  // The buffer is taken and not just cleared, so that a keyspace at rest holds no memory in it.
  two_three_tree::ChangeBuffer taken = std::exchange(pending_, {});
  tree_.Apply(taken.Sort(), scheduler_);
  return tree_;
}

}  // namespace coppice
