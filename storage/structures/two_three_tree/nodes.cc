#include "storage/structures/two_three_tree/nodes.h"

#include <algorithm>
#include <ranges>
#include <utility>
#include <vector>

#include "storage/structures/memory/epoch.h"

namespace coppice::two_three_tree {
namespace {

// Taller subtrees are freed in slices of their own, so one release frees at most 3^4 leaves.
constexpr uint32_t kTallestFreedAtOnce = 4;

size_t PayloadBytes(std::span<const std::string_view> keys) {
  size_t bytes = 0;
  for (const std::string_view key : keys) bytes += Leaf::BytesFor(key);
  return bytes;
}

// The children must be of one height. `third` may be null.
Tree MakeBranch(Tree first, Tree second, Tree third = {}) {
  auto* branch = new Branch;
  branch->height = first->height + 1;
  branch->size = first->size + second->size + (third ? third->size : 0);
  branch->first_leaf = first->is_leaf() ? &first->leaf() : first->branch().first_leaf;
  branch->total_footprint = heap::Footprint(sizeof(Branch)) + first->footprint() +
                            second->footprint() + (third ? third->footprint() : 0);
  branch->slots = {std::move(first), std::move(second), std::move(third)};
  return Tree::Adopt(branch);
}

// One node, or two neighbours of the same height.
struct Siblings {
  Tree first;
  Tree second;  // Null if there is only one.
};

// Takes two nodes of the same height. Returns them as one, if they are leaves that fit in one.
Siblings MergeIfSmall(Tree left, Tree right) {
  const bool fit_in_one_leaf =
      left->is_leaf() &&
      left->leaf().payload_bytes() + right->leaf().payload_bytes() <= Leaf::kTargetBytes;
  if (!fit_in_one_leaf) return {.first = std::move(left), .second = std::move(right)};

  std::vector<std::string_view> keys;
  keys.reserve(left->size + right->size);
  for (const Leaf* leaf : {&left->leaf(), &right->leaf()}) {
    for (size_t i = 0; i < leaf->size; ++i) keys.push_back(leaf->key(i));
  }
  return {.first = Leaf::Make(keys)};
}

// Takes two to four nodes of one height, in the order of the arguments. Returns one parent for them
// or, if there are four, two.
Siblings Regroup(std::span<const Tree> before, Siblings middle, std::span<const Tree> after) {
  std::array<Tree, 4> nodes;
  std::ranges::copy(before, nodes.begin());
  size_t count = before.size();
  nodes[count] = std::move(middle.first);
  ++count;
  if (middle.second) {
    nodes[count] = std::move(middle.second);
    ++count;
  }
  std::ranges::copy(after, nodes.begin() + count);

  auto& [a, b, c, d] = nodes;
  if (!d) return {.first = MakeBranch(std::move(a), std::move(b), std::move(c))};
  return {.first = MakeBranch(std::move(a), std::move(b)),
          .second = MakeBranch(std::move(c), std::move(d))};
}

// Goes down the edge of the taller tree that faces the other, and puts the other in at its own
// height. Returns one or two nodes of the taller tree's height.
Siblings JoinAlongEdge(Tree left, Tree right) {
  if (left->height > right->height) {
    const auto children = left->branch().children();
    const auto all_but_last = children.first(children.size() - 1);
    return Regroup(all_but_last, JoinAlongEdge(children.back(), std::move(right)), /*after=*/{});
  }
  if (left->height < right->height) {
    const auto children = right->branch().children();
    const auto all_but_first = children.subspan(1);
    return Regroup(/*before=*/{}, JoinAlongEdge(std::move(left), children.front()), all_but_first);
  }
  return MergeIfSmall(std::move(left), std::move(right));
}

// Joins one or more trees, and consumes them. Joining halves keeps the heights close.
Tree JoinAll(std::span<Tree> trees) {
  if (trees.size() == 1) return std::move(trees.front());
  const size_t half = trees.size() / 2;
  return Join(JoinAll(trees.first(half)), JoinAll(trees.subspan(half)));
}

// Returns how many of the first `keys` go in one leaf: enough to reach `wanted_bytes` of payload,
// unless that would pass Leaf::kTargetBytes, and always at least one.
size_t CountKeysForLeaf(std::span<const std::string_view> keys, size_t wanted_bytes) {
  size_t count = 1;
  size_t bytes = Leaf::BytesFor(keys.front());
  while (count < keys.size() && bytes < wanted_bytes) {
    bytes += Leaf::BytesFor(keys[count]);
    if (bytes > Leaf::kTargetBytes) break;
    ++count;
  }
  return count;
}

}  // namespace

void Node::Release() const {
  const bool was_last = references.Decrement();
  if (!was_last) return;

  if (is_leaf()) {
    heap::Free(this, sizeof(Leaf) + leaf().payload_bytes());
  } else if (height <= kTallestFreedAtOnce) {
    delete &branch();
  } else {
    epoch::Defer(&branch(), [](void* garbage) { delete static_cast<Branch*>(garbage); });
  }
}

Tree Leaf::Make(std::span<const std::string_view> keys) {
  Leaf* leaf = new (heap::Allocate(sizeof(Leaf) + PayloadBytes(keys))) Leaf;
  leaf->size = keys.size();

  auto* ends = reinterpret_cast<uint32_t*>(leaf + 1);
  char* bytes = reinterpret_cast<char*>(ends + keys.size());
  uint32_t end = 0;
  for (const std::string_view key : keys) {
    end += key.copy(bytes + end, key.size());
    *ends = end;
    ++ends;
  }
  return Tree::Adopt(leaf);
}

size_t Leaf::Rank(std::string_view bound) const {
  size_t low = 0;
  size_t high = size;
  while (low < high) {
    const size_t middle = (low + high) / 2;
    if (key(middle) < bound) {
      low = middle + 1;
    } else {
      high = middle;
    }
  }
  return low;
}

Tree Join(Tree left, Tree right) {
  if (!left) return right;
  if (!right) return left;

  Siblings joined = JoinAlongEdge(std::move(left), std::move(right));
  if (!joined.second) return std::move(joined.first);
  return MakeBranch(std::move(joined.first), std::move(joined.second));
}

Tree Build(std::span<const std::string_view> keys) {
  if (keys.empty()) return {};
  const size_t total_bytes = PayloadBytes(keys);
  if (total_bytes <= Leaf::kTargetBytes) return Leaf::Make(keys);

  // The leaves get even shares, so that a leaf that overflows splits in the middle.
  const size_t fewest_leaves = (total_bytes - 1) / Leaf::kTargetBytes + 1;
  const size_t bytes_per_leaf = total_bytes / fewest_leaves;
  std::vector<Tree> leaves;
  while (!keys.empty()) {
    const size_t count = CountKeysForLeaf(keys, bytes_per_leaf);
    leaves.push_back(Leaf::Make(keys.first(count)));
    keys = keys.subspan(count);
  }
  return JoinAll(leaves);
}

}  // namespace coppice::two_three_tree
