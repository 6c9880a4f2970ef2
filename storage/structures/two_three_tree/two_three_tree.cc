#include "storage/structures/two_three_tree/two_three_tree.h"

#include <absl/container/inlined_vector.h>

#include <algorithm>
#include <cassert>
#include <functional>

// Every recursion here is as deep as the tree, which is less than log2(n).
namespace coppice {
namespace {

using ordered::Join;
using ordered::Leaf;
using ordered::Node;
using ordered::Tree;
using Change = TwoThreeTree::Change;
using Position = TwoThreeTree::Position;
using KeyList = absl::InlinedVector<std::string_view, 128>;

// A batch is shared out in parts of this many keys; a smaller part would not repay its slice.
constexpr size_t kKeysPerPart = 1024;

size_t PartsFor(size_t keys) { return (keys + kKeysPerPart - 1) / kKeysPerPart; }

template <class T>
std::span<T> Parts(std::span<T> batch, size_t begin, size_t end) {
  return batch.first(std::min(end * kKeysPerPart, batch.size())).subspan(begin * kKeysPerPart);
}

// Calls `visit(child, its part of the sorted batch)` for each child, in order.
template <class T, class KeyOf, class Visit>
void Distribute(const Node& node, std::span<T> batch, const KeyOf& key_of, const Visit& visit) {
  const auto children = node.branch().children();
  for (size_t i = 0; i < children.size(); ++i) {
    size_t count = batch.size();
    if (count > 0 && i + 1 < children.size()) {
      count =
          std::ranges::lower_bound(batch, children[i + 1]->first_key(), {}, key_of) - batch.begin();
    }
    visit(children[i], batch.first(count));
    batch = batch.subspan(count);
  }
}

// Calls `visit(child, its part of the ranks)` for each child that has a part, in order.
template <class Visit>
void Distribute(const Node& node, RankRange ranks, const Visit& visit) {
  size_t before = 0;
  for (const Tree& child : node.branch().children()) {
    const size_t begin = std::max(ranks.begin, before);
    const size_t end = std::min(ranks.end, before + child->size);
    if (begin < end) visit(child, RankRange{begin - before, end - before});
    before += child->size;
  }
}

void SearchBelow(const Node& node, size_t before, std::span<const std::string_view> keys,
                 Position* out) {
  if (node.is_leaf()) {
    for (const std::string_view key : keys) {
      const size_t rank = node.leaf().Rank(key);
      *out++ = {before + rank, rank < node.size && node.leaf().key(rank) == key};
    }
    return;
  }
  Distribute(node, keys, std::identity{}, [&](const Tree& child, auto part) {
    if (!part.empty()) SearchBelow(*child, before, part, out);
    before += child->size;
    out += part.size();
  });
}

void AppendKeys(const Leaf& leaf, RankRange ranks, KeyList& keys) {
  for (size_t i = ranks.begin; i < ranks.end; ++i) keys.push_back(leaf.key(i));
}

Tree SliceOf(const Tree& tree, RankRange ranks) {
  if (ranks.size() == 0) return {};
  if (ranks.size() == tree->size) return tree;
  if (tree->is_leaf()) {
    KeyList keys;
    AppendKeys(tree->leaf(), ranks, keys);
    return Leaf::Make(keys);
  }
  Tree slice;
  Distribute(*tree, ranks, [&](const Tree& child, RankRange part) {
    slice = Join(std::move(slice), SliceOf(child, part));
  });
  return slice;
}

// `tree` is a leaf, or empty.
Tree ApplyToLeaf(const Tree& tree, std::span<const Change> changes) {
  KeyList keys;
  size_t next = 0;
  for (const Change& change : changes) {
    if (tree && next < tree->size) {
      const size_t rank = tree->leaf().Rank(change.key);
      AppendKeys(tree->leaf(), {next, rank}, keys);
      next = rank < tree->size && tree->leaf().key(rank) == change.key ? rank + 1 : rank;
    }
    if (change.present) keys.push_back(change.key);
  }
  if (tree) AppendKeys(tree->leaf(), {next, tree->size}, keys);
  return ordered::Build(keys);
}

Tree Apply(const Tree& tree, std::span<const Change> changes) {
  if (changes.empty()) return tree;
  if (!tree || tree->is_leaf()) return ApplyToLeaf(tree, changes);
  Tree result;
  Distribute(*tree, changes, &Change::key, [&](const Tree& child, auto part) {
    result = Join(std::move(result), Apply(child, part));
  });
  return result;
}

void VisitBelow(const Node& node, RankRange ranks,
                absl::FunctionRef<void(std::string_view)> visit) {
  if (node.is_leaf()) {
    for (size_t i = ranks.begin; i < ranks.end; ++i) visit(node.leaf().key(i));
    return;
  }
  Distribute(node, ranks,
             [&](const Tree& child, RankRange part) { VisitBelow(*child, part, visit); });
}

TwoThreeTree WithAll(const TwoThreeTree& tree, const TwoThreeTree& keys, bool present,
                     Scheduler& scheduler) {
  std::vector<Change> changes;
  changes.reserve(keys.size());
  keys.ForEach({0, keys.size()}, [&](std::string_view key) { changes.push_back({key, present}); });
  return tree.With(changes, scheduler);
}

// The keys of `tree` that are in `other`, or those that are not.
TwoThreeTree Filtered(const TwoThreeTree& tree, const TwoThreeTree& other, bool present,
                      Scheduler& scheduler) {
  const auto filter = [&](Tree& done, size_t begin, size_t end) {
    std::vector<std::string_view> keys;
    tree.ForEach({begin, end}, [&](std::string_view key) { keys.push_back(key); });
    std::vector<Position> positions(keys.size());
    if (other.root() != nullptr) SearchBelow(*other.root(), 0, keys, positions.data());
    size_t kept = 0;
    for (size_t i = 0; i < keys.size(); ++i) {
      if (positions[i].found == present) keys[kept++] = keys[i];
    }
    done = Join(std::move(done), ordered::Build(std::span(keys).first(kept)));
  };
  return TwoThreeTree(scheduler.Reduce<Tree>(tree.size(), filter, Join));
}

}  // namespace

TwoThreeTree TwoThreeTree::Union(const TwoThreeTree& a, const TwoThreeTree& b,
                                 Scheduler& scheduler) {
  return a.size() < b.size() ? WithAll(b, a, true, scheduler) : WithAll(a, b, true, scheduler);
}

TwoThreeTree TwoThreeTree::Intersection(const TwoThreeTree& a, const TwoThreeTree& b,
                                        Scheduler& scheduler) {
  return a.size() < b.size() ? Filtered(a, b, true, scheduler) : Filtered(b, a, true, scheduler);
}

TwoThreeTree TwoThreeTree::Difference(const TwoThreeTree& a, const TwoThreeTree& b,
                                      Scheduler& scheduler) {
  return a.size() < b.size() ? Filtered(a, b, false, scheduler) : WithAll(a, b, false, scheduler);
}

TwoThreeTree TwoThreeTree::Slice(RankRange ranks) const {
  return TwoThreeTree(SliceOf(root_, ranks));
}

Position TwoThreeTree::Search(std::string_view key) const {
  Position position;
  if (root_) SearchBelow(*root_, 0, {&key, 1}, &position);
  return position;
}

std::vector<Position> TwoThreeTree::Search(std::span<const std::string_view> keys,
                                           Scheduler& scheduler) const {
  assert(std::ranges::is_sorted(keys));
  std::vector<Position> positions(keys.size());
  if (!root_) return positions;
  scheduler.For(PartsFor(keys.size()), [&](size_t begin, size_t end) {
    SearchBelow(*root_, 0, Parts(keys, begin, end), &positions[begin * kKeysPerPart]);
  });
  return positions;
}

TwoThreeTree TwoThreeTree::With(std::span<const Change> changes, Scheduler& scheduler) const {
  assert(std::ranges::adjacent_find(changes, std::greater_equal{}, &Change::key) == changes.end());
  const size_t parts = PartsFor(changes.size());
  if (parts <= 1) return TwoThreeTree(Apply(root_, changes));

  std::vector<std::string_view> firsts(parts);
  for (size_t part = 0; part < parts; ++part) firsts[part] = changes[part * kKeysPerPart].key;
  std::vector<Position> cuts = Search(firsts, scheduler);
  cuts.front().rank = 0;
  cuts.push_back({size()});
  return TwoThreeTree(scheduler.Reduce<Tree>(
      parts,
      [&](Tree& done, size_t begin, size_t end) {
        const Tree slice = SliceOf(root_, {cuts[begin].rank, cuts[end].rank});
        done = Join(std::move(done), Apply(slice, Parts(changes, begin, end)));
      },
      Join));
}

TwoThreeTree TwoThreeTree::Without(RankRange ranks) const {
  assert(ranks.begin <= ranks.end && ranks.end <= size());
  if (ranks.size() == 0) return *this;
  return TwoThreeTree(Join(SliceOf(root_, {0, ranks.begin}), SliceOf(root_, {ranks.end, size()})));
}

void TwoThreeTree::ForEach(RankRange ranks, absl::FunctionRef<void(std::string_view)> visit) const {
  assert(ranks.begin <= ranks.end && ranks.end <= size());
  if (root_) VisitBelow(*root_, ranks, visit);
}

}  // namespace coppice
