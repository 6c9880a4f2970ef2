#include "storage/structures/two_three_tree/buffered_tree.h"

#include <algorithm>
#include <cassert>

namespace coppice {
namespace {

using Change = TwoThreeTree::Change;

// The buffer must be short, because writers are held up while it is applied: for some milliseconds
// at kMaxPendingKeys. It must also be small beside the tree, or many small keyspaces would be
// mostly buffers.
constexpr size_t kMaxPendingKeys = 16384;
constexpr size_t kMinPendingKeys = 64;
constexpr size_t kTreeKeysPerPendingKey = 4;
// Keys that are longer than this on average fill the buffer sooner.
constexpr size_t kPendingBytesPerKey = 64;

// Sorts `changes` by key, and returns the part of them that has only each key's last change. Their
// keys must lie in one buffer, in the order in which the changes came.
std::span<const Change> SortAndKeepLastOfEachKey(std::vector<Change>& changes) {
  std::ranges::sort(changes, [](const Change& a, const Change& b) {
    const int order = a.key.compare(b.key);
    if (order != 0) return order < 0;
    return a.key.data() < b.key.data();
  });

  // std::unique keeps the first of equal elements, so it runs from the back.
  const auto same_key = [](const Change& a, const Change& b) { return a.key == b.key; };
  const auto kept = std::unique(changes.rbegin(), changes.rend(), same_key);
  return std::span(kept.base(), changes.end());
}

}  // namespace

void BufferedTree::Buffer(std::string_view key, Action action) {
  assert(!key.empty());
  pending_.push_back({.key_offset = static_cast<uint32_t>(pending_keys_.size()),
                      .key_size = static_cast<uint32_t>(key.size()),
                      .action = action});
  pending_keys_ += key;

  const size_t max_keys =
      std::clamp(tree_.size() / kTreeKeysPerPendingKey, kMinPendingKeys, kMaxPendingKeys);
  const size_t max_bytes = max_keys * kPendingBytesPerKey;
  const bool is_full = pending_.size() >= max_keys || pending_keys_.size() >= max_bytes;
  if (is_full) Current();
}

const TwoThreeTree& BufferedTree::Current() {
  if (pending_.empty()) return tree_;

  // Both buffers are taken and not just cleared, so that a keyspace at rest holds no memory in
  // them.
  const auto keys = std::exchange(pending_keys_, {});
  std::vector<Change> changes = TakeChanges(keys);
  tree_ = tree_.With(SortAndKeepLastOfEachKey(changes), scheduler_);
  return tree_;
}

std::vector<Change> BufferedTree::TakeChanges(std::string_view keys) {
  std::vector<Change> changes;
  changes.reserve(pending_.size());
  const auto taken = std::exchange(pending_, {});
  for (const Pending& pending : taken) {
    changes.push_back({.key = keys.substr(pending.key_offset, pending.key_size),
                       .present = pending.action == Action::kInsert});
  }
  return changes;
}

}  // namespace coppice
