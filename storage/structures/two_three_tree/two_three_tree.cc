#include "storage/structures/two_three_tree/two_three_tree.h"

#include <absl/container/inlined_vector.h>

#include <algorithm>
#include <cassert>
#include <functional>

// Every recursion here is as deep as the tree, which is less than log2(n).
namespace coppice {
namespace {

using two_three_tree::Join;
using two_three_tree::Leaf;
using two_three_tree::Node;
using two_three_tree::Tree;
using Change = TwoThreeTree::Change;
using Position = TwoThreeTree::Position;
using KeyList = absl::InlinedVector<std::string_view, 128>;  // Most leaves' keys fit inline.

// A batch is shared among threads in parts of this many keys. A smaller part would not repay the
// cost of slicing the tree for it.
constexpr size_t kKeysPerPart = 1024;

size_t CountParts(size_t keys) { return (keys + kKeysPerPart - 1) / kKeysPerPart; }

// Returns the items of `batch` that are in the parts [begin, end).
template <class T>
std::span<T> ItemsOfParts(std::span<T> batch, size_t begin, size_t end) {
  const size_t end_item = std::min(end * kKeysPerPart, batch.size());
  return batch.first(end_item).subspan(begin * kKeysPerPart);
}

// Calls `visit(child, items)` for each child of a branch, in order, with the items of the sorted
// batch whose keys belong under that child. There may be none.
template <class T, class KeyOf, class Visit>
void DistributeBatch(const Node& node, std::span<T> batch, const KeyOf& key_of,
                     const Visit& visit) {
  const auto children = node.branch().children();
  for (size_t i = 0; i < children.size(); ++i) {
    size_t count = batch.size();
    const bool has_next_child = i + 1 < children.size();
    if (count > 0 && has_next_child) {
      const std::string_view bound = children[i + 1]->first_key();
      count = std::ranges::lower_bound(batch, bound, {}, key_of) - batch.begin();
    }
    visit(children[i], batch.first(count));
    batch = batch.subspan(count);
  }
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

bool HasKeyAt(const Leaf& leaf, size_t rank, std::string_view key) {
  return rank < leaf.size && leaf.key(rank) == key;
}

// Writes the position of each of the sorted `keys` to the array `out`. `keys_before` is how many
// keys of the whole tree come before `node`.
void SearchBelow(const Node& node, size_t keys_before, std::span<const std::string_view> keys,
                 Position* out) {
  if (node.is_leaf()) {
    for (const std::string_view key : keys) {
      const size_t rank = node.leaf().Rank(key);
      *out = {.rank = keys_before + rank, .found = HasKeyAt(node.leaf(), rank, key)};
      ++out;
    }
    return;
  }

  DistributeBatch(node, keys, std::identity{}, [&](const Tree& child, auto child_keys) {
    if (!child_keys.empty()) SearchBelow(*child, keys_before, child_keys, out);
    keys_before += child->size;
    out += child_keys.size();
  });
}

void AppendKeys(const Leaf& leaf, RankRange ranks, KeyList& keys) {
  for (size_t i = ranks.begin; i < ranks.end; ++i) keys.push_back(leaf.key(i));
}

// Returns a tree of the keys with those ranks, which shares the subtrees that lie wholly inside.
Tree SliceOf(const Tree& tree, RankRange ranks) {
  if (ranks.size() == 0) return {};
  if (ranks.size() == tree->size) return tree;
  if (tree->is_leaf()) {
    KeyList keys;
    AppendKeys(tree->leaf(), ranks, keys);
    return Leaf::Make(keys);
  }

  Tree slice;
  DistributeRanks(*tree, ranks, [&](const Tree& child, RankRange child_ranks) {
    slice = Join(std::move(slice), SliceOf(child, child_ranks));
  });
  return slice;
}

// Merges the sorted changes with the keys of `tree`, which is a single leaf or is empty.
Tree ApplyToLeaf(const Tree& tree, std::span<const Change> changes) {
  KeyList keys;
  size_t next_rank = 0;  // The leaf's first key that is neither copied nor dropped yet.
  for (const Change& change : changes) {
    if (tree && next_rank < tree->size) {
      // Copy the keys before the changed one, and drop that one if the leaf has it.
      const Leaf& leaf = tree->leaf();
      const size_t rank = leaf.Rank(change.key);
      AppendKeys(leaf, {.begin = next_rank, .end = rank}, keys);
      next_rank = HasKeyAt(leaf, rank, change.key) ? rank + 1 : rank;
    }
    if (change.present) keys.push_back(change.key);
  }

  if (tree) AppendKeys(tree->leaf(), {.begin = next_rank, .end = tree->size}, keys);
  return two_three_tree::Build(keys);
}

// Returns `tree` with the sorted changes applied, all on the calling thread.
Tree Apply(const Tree& tree, std::span<const Change> changes) {
  if (changes.empty()) return tree;
  if (!tree || tree->is_leaf()) return ApplyToLeaf(tree, changes);

  Tree result;
  DistributeBatch(*tree, changes, &Change::key, [&](const Tree& child, auto child_changes) {
    result = Join(std::move(result), Apply(child, child_changes));
  });
  return result;
}

void VisitBelow(const Node& node, RankRange ranks,
                absl::FunctionRef<void(std::string_view)> visit) {
  if (node.is_leaf()) {
    for (size_t i = ranks.begin; i < ranks.end; ++i) visit(node.leaf().key(i));
    return;
  }
  DistributeRanks(node, ranks, [&](const Tree& child, RankRange child_ranks) {
    VisitBelow(*child, child_ranks, visit);
  });
}

enum class Membership { kAbsent, kPresent };

// Returns `tree` with every one of `keys` made present, or made absent.
TwoThreeTree WithAll(const TwoThreeTree& tree, const TwoThreeTree& keys, Membership membership,
                     Scheduler& scheduler) {
  const bool present = membership == Membership::kPresent;
  std::vector<Change> changes;
  changes.reserve(keys.size());
  keys.ForEach({.begin = 0, .end = keys.size()},
               [&](std::string_view key) { changes.push_back({.key = key, .present = present}); });
  return tree.With(changes, scheduler);
}

// Returns those keys of `tree` that are present in `other`, or those that are absent from it.
TwoThreeTree Filtered(const TwoThreeTree& tree, const TwoThreeTree& other, Membership membership,
                      Scheduler& scheduler) {
  const bool keep_if_found = membership == Membership::kPresent;
  const auto filter_ranks = [&](Tree& result, size_t begin, size_t end) {
    std::vector<std::string_view> keys;
    tree.ForEach({.begin = begin, .end = end}, [&](std::string_view key) { keys.push_back(key); });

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
    SearchBelow(*root_, /*keys_before=*/0, ItemsOfParts(keys, begin, end), out);
  });
  return positions;
}

TwoThreeTree TwoThreeTree::With(std::span<const Change> changes, Scheduler& scheduler) const {
  assert(std::ranges::adjacent_find(changes, std::greater_equal{}, &Change::key) == changes.end());
  const size_t parts = CountParts(changes.size());
  if (parts <= 1) return TwoThreeTree(Apply(root_, changes));

  // The tree is cut at the first key of each part, so that part i changes the slice between cuts i
  // and i + 1. The first and last cuts are the ends of the tree.
  std::vector<std::string_view> first_keys(parts);
  for (size_t part = 0; part < parts; ++part) first_keys[part] = changes[part * kKeysPerPart].key;
  std::vector<Position> cuts = Search(first_keys, scheduler);
  cuts.front().rank = 0;
  cuts.push_back({.rank = size()});

  const auto apply_parts = [&](Tree& result, size_t begin, size_t end) {
    const Tree slice = SliceOf(root_, {.begin = cuts[begin].rank, .end = cuts[end].rank});
    result = Join(std::move(result), Apply(slice, ItemsOfParts(changes, begin, end)));
  };
  return TwoThreeTree(scheduler.Reduce<Tree>(parts, apply_parts, Join));
}

TwoThreeTree TwoThreeTree::Without(RankRange ranks) const {
  assert(ranks.begin <= ranks.end && ranks.end <= size());
  if (ranks.size() == 0) return *this;

  const RankRange before{.begin = 0, .end = ranks.begin};
  const RankRange after{.begin = ranks.end, .end = size()};
  return TwoThreeTree(Join(SliceOf(root_, before), SliceOf(root_, after)));
}

void TwoThreeTree::ForEach(RankRange ranks, absl::FunctionRef<void(std::string_view)> visit) const {
  assert(ranks.begin <= ranks.end && ranks.end <= size());
  if (root_) VisitBelow(*root_, ranks, visit);
}

}  // namespace coppice
