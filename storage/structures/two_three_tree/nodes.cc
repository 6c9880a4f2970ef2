#include "storage/structures/two_three_tree/nodes.h"

#include <algorithm>
#include <atomic>
#include <utility>
#include <vector>

#include "storage/structures/memory/epoch.h"
#include "storage/structures/two_three_tree/key_copies.h"
#include "storage/structures/two_three_tree/live_keys.h"

namespace coppice::two_three_tree {
namespace {

// Taller subtrees are freed in slices of their own, so one release frees at most 3^4 leaves.
constexpr uint32_t kTallestFreedAtOnce = 4;

// Always relaxed: a recent value is enough, and it orders nothing.
std::atomic<size_t> live_key_bytes{0};

// Returns a leaf of as many of the first `keys` as fit in one, which is at least one.
Tree BuildFirstLeaf(std::span<const std::string_view> keys) {
  CodedKeys coded{.first_key = keys.front(),
                  .phrase = ChoosePhrase(keys),
                  .count = 1,
                  .key_bytes = keys.front().size()};
  DeltaWriter writer(coded.phrase);
  for (; coded.count < keys.size(); ++coded.count) {
    const std::string_view key = keys[coded.count];
    const size_t shared = SharedPrefixSize(keys[coded.count - 1], key);
    if (!writer.Add(shared, key.substr(shared))) break;
    coded.key_bytes += key.size();
  }
  coded.deltas = writer.deltas();
  return Leaf::Make(coded);
}

// One node, or two neighbours of the same height.
struct Siblings {
  Tree first;
  Tree second;  // Null if there is only one.
};

// Takes two nodes of the same height. Returns them as one, if they are small leaves.
Siblings MergeIfSmall(Tree left, Tree right) {
  if (AreSmallLeaves(*left, *right)) {
    KeyCopies copies;
    std::vector<std::string_view> keys;
    keys.reserve(left->size + right->size);
    const auto keep = [&](std::string_view key) { keys.push_back(copies.Keep(key)); };
    VisitLeaf(left->leaf(), 0, left->size, keep);
    VisitLeaf(right->leaf(), 0, right->size, keep);

    // They may not fit after all, if each needs a phrase of its own.
    Tree merged = BuildFirstLeaf(keys);
    if (merged->size == keys.size()) return {.first = std::move(merged)};
  }
  return {.first = std::move(left), .second = std::move(right)};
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
  if (!d) return {.first = Branch::Make(std::move(a), std::move(b), std::move(c))};
  return {.first = Branch::Make(std::move(a), std::move(b)),
          .second = Branch::Make(std::move(c), std::move(d))};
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

}  // namespace

size_t LiveKeyBytes() { return live_key_bytes.load(std::memory_order_relaxed); }

void Node::Release() const {
  const bool was_last = references.Decrement();
  if (!was_last) return;

  if (is_leaf()) {
    live_key_bytes.fetch_sub(key_bytes, std::memory_order_relaxed);
    heap::Free(this, leaf().block_bytes());
  } else if (height <= kTallestFreedAtOnce) {
    delete &branch();
  } else {
    epoch::Defer(&branch(), [](void* garbage) { delete static_cast<Branch*>(garbage); });
  }
}

Tree Leaf::Make(const CodedKeys& keys) {
  Leaf* leaf = new (heap::Allocate(BlockBytesFor(keys))) Leaf;
  leaf->first_key_size_ = keys.first_key.copy(leaf->payload(), keys.first_key.size());
  leaf->phrase_size_ =
      keys.phrase.copy(leaf->payload() + leaf->first_key_size_, keys.phrase.size());
  leaf->StoreDeltas(keys);
  return Tree::Adopt(leaf);
}

void Leaf::ReplaceDeltas(Tree& leaf, const CodedKeys& keys) {
  if (leaf->references.is_shared() || leaf->leaf().block_bytes() != BlockBytesFor(keys)) {
    leaf = Make(keys);
  } else {
    const_cast<Leaf&>(leaf->leaf()).StoreDeltas(keys);
  }
}

// Only the slice's first key is decoded. The deltas of the others serve as they are.
Tree Leaf::Slice(size_t begin, size_t end) const {
  CodedKeys slice = keys();
  const KeyDecoder decoder(slice, begin);
  slice.first_key = decoder.key();
  slice.count = end - begin;
  slice.key_bytes = slice.first_key.size();

  const char* next = decoder.next_delta();
  for (size_t i = 1; i < slice.count; ++i) {
    const Delta delta = Delta::At(next);
    slice.key_bytes += delta.key_size(slice.phrase);
    next = delta.end();
  }
  slice.deltas = std::string_view(decoder.next_delta(), next);
  return Make(slice);
}

void Leaf::StoreDeltas(const CodedKeys& keys) {
  deltas_size_ = keys.deltas.copy(payload() + first_key_size_ + phrase_size_, keys.deltas.size());
  size = keys.count;
  // If the leaf shrinks, the difference wraps around and so subtracts.
  live_key_bytes.fetch_add(keys.key_bytes - key_bytes, std::memory_order_relaxed);
  key_bytes = keys.key_bytes;
}

Tree Branch::Make(Tree first, Tree second, Tree third) {
  auto* branch = new Branch;
  branch->slots = {std::move(first), std::move(second), std::move(third)};
  branch->Summarize();
  return Tree::Adopt(branch);
}

void Branch::Summarize() {
  height = slots.front()->height + 1;
  leftmost_leaf = &slots.front()->first_leaf();
  size = 0;
  key_bytes = 0;
  total_footprint = heap::Footprint(sizeof(Branch));
  for (const Tree& child : children()) {
    size += child->size;
    key_bytes += child->key_bytes;
    total_footprint += child->footprint();
  }
}

bool AreSmallLeaves(const Node& left, const Node& right) {
  if (!left.is_leaf() || left.size + right.size > Leaf::kMaxKeys / 2) return false;
  const CodedKeys first = left.leaf().keys();
  const CodedKeys second = right.leaf().keys();
  // The second leaf's first key would become a delta, whose suffix is no longer than this.
  const size_t suffix_bytes =
      second.first_key.size() - SharedPrefixSize(first.first_key, second.first_key);
  return first.deltas.size() + suffix_bytes + second.deltas.size() <= kMaxDeltasBytes / 2;
}

Tree Join(Tree left, Tree right) {
  if (!left) return right;
  if (!right) return left;

  Siblings joined = JoinAlongEdge(std::move(left), std::move(right));
  if (!joined.second) return std::move(joined.first);
  return Branch::Make(std::move(joined.first), std::move(joined.second));
}

Tree Build(std::span<const std::string_view> keys, size_t keys_per_leaf) {
  if (keys.empty()) return {};
  absl::InlinedVector<Tree, 4> leaves;
  while (!keys.empty()) {
    const size_t fewest_leaves = (keys.size() - 1) / keys_per_leaf + 1;
    const size_t share = (keys.size() - 1) / fewest_leaves + 1;
    leaves.push_back(BuildFirstLeaf(keys.first(share)));
    keys = keys.subspan(leaves.back()->size);
  }
  return JoinAll(leaves);
}

}  // namespace coppice::two_three_tree
