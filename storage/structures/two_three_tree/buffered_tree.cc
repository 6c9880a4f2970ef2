#include "storage/structures/two_three_tree/buffered_tree.h"

#include <algorithm>
#include <cassert>

namespace coppice {
namespace {

// A full buffer holds up writers for some milliseconds while it is merged.
constexpr size_t kMaxPendingKeys = 16384;
constexpr size_t kMinPendingKeys = 64;
constexpr size_t kPendingBytesPerKey = 64;

}  // namespace

void BufferedTree::Add(std::string_view key, bool present) {
  assert(!key.empty());
  pending_.push_back(
      {static_cast<uint32_t>(pending_keys_.size()), static_cast<uint32_t>(key.size()), present});
  pending_keys_ += key;
  // Small beside the tree too, or many small keyspaces would be mostly buffers.
  const size_t limit = std::clamp(tree_.size() / 4, kMinPendingKeys, kMaxPendingKeys);
  if (pending_.size() >= limit || pending_keys_.size() >= limit * kPendingBytesPerKey) Current();
}

const TwoThreeTree& BufferedTree::Current() {
  if (pending_.empty()) return tree_;
  using Change = TwoThreeTree::Change;

  // Taking the buffers frees them, so a keyspace at rest holds none.
  const auto keys = std::exchange(pending_keys_, {});
  std::vector<Change> changes;
  changes.reserve(pending_.size());
  for (const Pending& change : std::exchange(pending_, {})) {
    changes.push_back({std::string_view(keys).substr(change.offset, change.size), change.present});
  }
  // Equal keys stay in the order in which they came, which is that of their addresses.
  std::ranges::sort(changes, [](const Change& a, const Change& b) {
    const int order = a.key.compare(b.key);
    return order != 0 ? order < 0 : a.key.data() < b.key.data();
  });
  // From the back, so that a key's last change is the one that stays.
  const auto kept = std::unique(changes.rbegin(), changes.rend(),
                                [](const Change& a, const Change& b) { return a.key == b.key; });
  tree_ = tree_.With(std::span(kept.base(), changes.end()), scheduler_);
  return tree_;
}

}  // namespace coppice
