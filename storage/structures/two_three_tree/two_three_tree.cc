#include "storage/structures/two_three_tree/two_three_tree.h"

#include <algorithm>
#include <cassert>
#include <functional>

#include "storage/structures/two_three_tree/batch_update.h"

// Every recursion here is as deep as the tree, which is less than log2(n).
namespace coppice {
namespace {

using two_three_tree::IsLess;
using two_three_tree::Join;
using two_three_tree::KeySeeker;
using two_three_tree::Leaf;
using two_three_tree::Node;
using two_three_tree::Tree;
using Change = TwoThreeTree::Change;
using Keys = std::span<const std::string_view>;
using Position = TwoThreeTree::Position;

// A batch of searches is shared among threads in parts of this many keys.
constexpr size_t kKeysPerPart = 1024;
// A set operation decodes at most this many keys at a time, which bounds the memory that it needs.
constexpr size_t kKeysDecodedAtOnce = 8192;

size_t CountParts(size_t keys) { return (keys + kKeysPerPart - 1) / kKeysPerPart; }

// Returns the keys that are in the parts [begin, end).
Keys KeysOfParts(Keys keys, size_t begin, size_t end) {
  const size_t end_key = std::min(end * kKeysPerPart, keys.size());
  return keys.first(end_key).subspan(begin * kKeysPerPart);
}

// Calls `visit(child, child_ranks)` for each child of a branch that has some of `ranks`, in order.
// `child_ranks` counts from that child's first key.
template <class Visit>
void DistributeRanks(const Node& node, RankRange ranks, const Visit& visit) {
  size_t keys_before = 0;
  for (const Tree& child : node.branch().children()) {
    const size_t begin = std::max(ranks.begin, keys_before);
    const size_t end = std::min(ranks.end, keys_before + child->size);
    if (begin < end) {
      visit(child, RankRange{.begin = begin - keys_before, .end = end - keys_before});
    }
    keys_before += child->size;
  }
}

// These write the position of each of the sorted `keys` to the array `out`. `keys_before` is how
// many keys of the whole tree come before the node.
void SearchLeaf(const Leaf& leaf, size_t keys_before, Keys keys, Position* out) {
  while (!keys.empty() && keys.front() <= leaf.first_key()) {
    *out = {.rank = keys_before, .found = keys.front() == leaf.first_key()};
    ++out;
    keys = keys.subspan(1);
  }

  KeySeeker seeker(leaf.keys());
  for (const std::string_view key : keys) {
    const KeySeeker::Place place = seeker.Seek(key);
    *out = {.rank = keys_before + place.rank, .found = place.found};
    ++out;
  }
}

void SearchBelow(const Node& node, size_t keys_before, Keys keys, Position* out) {
  if (node.is_leaf()) {
    SearchLeaf(node.leaf(), keys_before, keys, out);
    return;
  }

  const auto children = node.branch().children();
  for (size_t i = 0; !keys.empty(); ++i) {
    size_t count = keys.size();
    if (i + 1 < children.size()) {
      count = std::ranges::lower_bound(keys, children[i + 1]->first_key(), IsLess) - keys.begin();
    }
    if (count > 0) SearchBelow(*children[i], keys_before, keys.first(count), out);
    keys_before += children[i]->size;
    keys = keys.subspan(count);
    out += count;
  }
}

// Returns a tree of the keys with those ranks, which shares the subtrees that lie wholly inside.
Tree SliceOf(const Tree& tree, RankRange ranks) {
  if (ranks.size() == 0) return {};
  if (ranks.size() == tree->size) return tree;
  if (tree->is_leaf()) return tree->leaf().Slice(ranks.begin, ranks.end);

  Tree slice;
  DistributeRanks(*tree, ranks, [&](const Tree& child, RankRange child_ranks) {
    slice = Join(std::move(slice), SliceOf(child, child_ranks));
  });
  return slice;
}

void VisitBelow(const Node& node, RankRange ranks,
                absl::FunctionRef<void(std::string_view)> visit) {
  if (node.is_leaf()) {
    two_three_tree::VisitLeaf(node.leaf(), ranks.begin, ranks.end, visit);
    return;
  }
  DistributeRanks(node, ranks, [&](const Tree& child, RankRange child_ranks) {
    VisitBelow(*child, child_ranks, visit);
  });
}

enum class Membership { kAbsent, kPresent };

// Returns `tree` with every one of `keys` made present, or made absent.
TwoThreeTree WithAll(TwoThreeTree tree, const TwoThreeTree& keys, Membership membership,
                     Scheduler& scheduler) {
  const bool present = membership == Membership::kPresent;
  std::vector<Change> changes;
  for (size_t begin = 0; begin < keys.size(); begin += kKeysDecodedAtOnce) {
    const size_t end = std::min(begin + kKeysDecodedAtOnce, keys.size());
    KeyCopies copies;
    changes.clear();
    keys.VisitKeys({.begin = begin, .end = end}, [&](std::string_view key) {
      changes.push_back({.key = copies.Keep(key), .present = present});
    });
    tree.Apply(changes, scheduler);
  }
  return tree;
}

// Returns those keys of `tree` that are present in `other`, or those that are absent from it.
TwoThreeTree Filtered(const TwoThreeTree& tree, const TwoThreeTree& other, Membership membership,
                      Scheduler& scheduler) {
  const bool keep_if_found = membership == Membership::kPresent;
  const auto filter_ranks = [&](Tree& result, size_t begin, size_t end) {
    KeyCopies copies;
    std::vector<std::string_view> keys;
    keys.reserve(end - begin);
    tree.VisitKeys({.begin = begin, .end = end},
                   [&](std::string_view key) { keys.push_back(copies.Keep(key)); });

    std::vector<Position> positions(keys.size());
    if (other.root() != nullptr) {
      SearchBelow(*other.root(), /*keys_before=*/0, keys, positions.data());
    }

    size_t kept = 0;
    for (size_t i = 0; i < keys.size(); ++i) {
      if (positions[i].found != keep_if_found) continue;
      keys[kept] = keys[i];
      ++kept;
    }
    result = Join(std::move(result), two_three_tree::Build(std::span(keys).first(kept)));
  };
  return TwoThreeTree(scheduler.Reduce<Tree>(tree.size(), filter_ranks, Join));
}

}  // namespace

// Each set operation goes through the keys of the smaller tree.

TwoThreeTree TwoThreeTree::Union(const TwoThreeTree& a, const TwoThreeTree& b,
                                 Scheduler& scheduler) {
  if (a.size() < b.size()) return WithAll(b, a, Membership::kPresent, scheduler);
  return WithAll(a, b, Membership::kPresent, scheduler);
}

TwoThreeTree TwoThreeTree::Intersection(const TwoThreeTree& a, const TwoThreeTree& b,
                                        Scheduler& scheduler) {
  if (a.size() < b.size()) return Filtered(a, b, Membership::kPresent, scheduler);
  return Filtered(b, a, Membership::kPresent, scheduler);
}

TwoThreeTree TwoThreeTree::Difference(const TwoThreeTree& a, const TwoThreeTree& b,
                                      Scheduler& scheduler) {
  if (a.size() < b.size()) return Filtered(a, b, Membership::kAbsent, scheduler);
  return WithAll(a, b, Membership::kAbsent, scheduler);
}

TwoThreeTree TwoThreeTree::Slice(RankRange ranks) const {
  return TwoThreeTree(SliceOf(root_, ranks));
}

Position TwoThreeTree::Search(std::string_view key) const {
  Position position;
  if (root_) SearchBelow(*root_, /*keys_before=*/0, std::span(&key, 1), &position);
  return position;
}

std::vector<Position> TwoThreeTree::Search(std::span<const std::string_view> keys,
                                           Scheduler& scheduler) const {
  assert(std::ranges::is_sorted(keys));
  std::vector<Position> positions(keys.size());
  if (!root_) return positions;

  scheduler.For(CountParts(keys.size()), [&](size_t begin, size_t end) {
    Position* out = &positions[begin * kKeysPerPart];
    SearchBelow(*root_, /*keys_before=*/0, KeysOfParts(keys, begin, end), out);
  });
  return positions;
}

void TwoThreeTree::Apply(std::span<const Change> changes, Scheduler& scheduler) {
  assert(std::ranges::adjacent_find(changes, std::greater_equal{}, &Change::key) == changes.end());
  two_three_tree::UpdateTree(root_, changes, scheduler);
}

TwoThreeTree TwoThreeTree::Without(RankRange ranks) const {
  assert(ranks.begin <= ranks.end && ranks.end <= size());
  if (ranks.size() == 0) return *this;

  const RankRange before{.begin = 0, .end = ranks.begin};
  const RankRange after{.begin = ranks.end, .end = size()};
  return TwoThreeTree(Join(SliceOf(root_, before), SliceOf(root_, after)));
}

void TwoThreeTree::VisitKeys(RankRange ranks,
                             absl::FunctionRef<void(std::string_view)> visit) const {
  assert(ranks.begin <= ranks.end && ranks.end <= size());
  if (ranks.size() > 0) VisitBelow(*root_, ranks, visit);
}

}  // namespace coppice
