#include "storage/structures/two_three_tree/nodes.h"

#include <algorithm>
#include <ranges>
#include <utility>
#include <vector>

#include "storage/structures/memory/epoch.h"

namespace coppice::ordered {
namespace {

// Taller subtrees are freed in slices of their own, so one release frees at most 3^4 leaves.
constexpr uint32_t kTallestFreedAtOnce = 4;

size_t PayloadBytes(std::span<const std::string_view> keys) {
  size_t bytes = 0;
  for (const std::string_view key : keys) bytes += Leaf::BytesFor(key);
  return bytes;
}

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
  Tree second;
};

Siblings MergeIfSmall(Tree left, Tree right) {
  if (!left->is_leaf() ||
      left->leaf().payload_bytes() + right->leaf().payload_bytes() > Leaf::kTargetBytes) {
    return {std::move(left), std::move(right)};
  }
  std::vector<std::string_view> keys;
  keys.reserve(left->size + right->size);
  for (const Leaf* leaf : {&left->leaf(), &right->leaf()}) {
    for (size_t i = 0; i < leaf->size; ++i) keys.push_back(leaf->key(i));
  }
  return {Leaf::Make(keys)};
}

// Parents for two to four nodes in all.
Siblings Regroup(std::span<const Tree> before, Siblings middle, std::span<const Tree> after) {
  std::array<Tree, 4> nodes;
  auto out = std::ranges::copy(before, nodes.begin()).out;
  *out++ = std::move(middle.first);
  if (middle.second) *out++ = std::move(middle.second);
  std::ranges::copy(after, out);
  auto& [a, b, c, d] = nodes;
  if (!d) return {MakeBranch(std::move(a), std::move(b), std::move(c))};
  return {MakeBranch(std::move(a), std::move(b)), MakeBranch(std::move(c), std::move(d))};
}

// Goes down the taller tree's inner edge. The result has the taller tree's height.
Siblings JoinAlongEdge(Tree left, Tree right) {
  if (left->height > right->height) {
    const auto children = left->branch().children();
    return Regroup(children.first(children.size() - 1),
                   JoinAlongEdge(children.back(), std::move(right)), {});
  }
  if (left->height < right->height) {
    const auto children = right->branch().children();
    return Regroup({}, JoinAlongEdge(std::move(left), children.front()), children.subspan(1));
  }
  return MergeIfSmall(std::move(left), std::move(right));
}

Tree JoinAll(std::span<Tree> trees) {
  if (trees.size() == 1) return std::move(trees.front());
  const size_t half = trees.size() / 2;
  return Join(JoinAll(trees.first(half)), JoinAll(trees.subspan(half)));
}

}  // namespace

void Node::Release() const {
  if (!references.Decrement()) return;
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
    *ends++ = end;
  }
  return Tree::Adopt(leaf);
}

size_t Leaf::Rank(std::string_view bound) const {
  size_t low = 0;
  for (size_t high = size; low < high;) {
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
  auto [first, second] = JoinAlongEdge(std::move(left), std::move(right));
  return second ? MakeBranch(std::move(first), std::move(second)) : std::move(first);
}

Tree Build(std::span<const std::string_view> keys) {
  if (keys.empty()) return {};
  const size_t total_bytes = PayloadBytes(keys);
  if (total_bytes <= Leaf::kTargetBytes) return Leaf::Make(keys);

  // Even shares, so that a leaf that overflows splits in the middle.
  const size_t share = total_bytes / ((total_bytes - 1) / Leaf::kTargetBytes + 1);
  std::vector<Tree> leaves;
  while (!keys.empty()) {
    size_t count = 1;
    for (size_t bytes = Leaf::BytesFor(keys[0]); count < keys.size() && bytes < share; ++count) {
      bytes += Leaf::BytesFor(keys[count]);
      if (bytes > Leaf::kTargetBytes) break;
    }
    leaves.push_back(Leaf::Make(keys.first(count)));
    keys = keys.subspan(count);
  }
  return JoinAll(leaves);
}

}  // namespace coppice::ordered
