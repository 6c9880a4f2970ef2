// The 2-3 tree's nodes, and the join that every change of its shape is built on. two_three_tree.h
// has the invariants. Any threads may read, retain and release a node at once. A node may be
// changed only by a thread that has the sole reference to it and to each node above it.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <span>
#include <string_view>

#include "storage/structures/memory/heap.h"
#include "storage/structures/memory/ref.h"
#include "storage/structures/two_three_tree/front_coding.h"

namespace coppice::two_three_tree {

class Leaf;
struct Branch;

// What a Leaf and a Branch have in common. `height` tells which of them it is.
struct Node {
  void Retain() const { references.Increment(); }
  void Release() const;

  bool is_leaf() const { return height == 0; }
  const Leaf& leaf() const;      // Only if is_leaf().
  const Branch& branch() const;  // Only if not is_leaf().

  // The leftmost leaf, and the least key, in it or below it.
  const Leaf& first_leaf() const;
  std::string_view first_key() const;
  // The bytes of memory that it and all below it take.
  size_t footprint() const;

  RefCount references;
  uint32_t height = 0;
  size_t size = 0;       // How many keys are in it or below it. Never 0.
  size_t key_bytes = 0;  // The sum of the sizes of those keys.
};

// Null is the empty tree.
using Tree = Ref<const Node>;

// Sorted keys, coded as front_coding.h describes. The first key, the phrase and the deltas follow
// the Leaf in its own block, in that order.
class Leaf : public Node {
 public:
  // A search reads half of a leaf's deltas, while a leaf and its share of the branches cost about
  // 130 bytes beside them. This weighs the one against the other.
  static constexpr size_t kMaxKeys = 192;

  static Tree Make(const CodedKeys& keys);
  // Gives `leaf` other deltas, in its own block if nobody shares it and its size stays the same.
  // The first key and the phrase of `keys` must be the leaf's own.
  static void ReplaceDeltas(Tree& leaf, const CodedKeys& keys);

  // Returns a leaf of the keys with ranks from `begin` up to `end`, which must be greater.
  Tree Slice(size_t begin, size_t end) const;

  std::string_view first_key() const { return {payload(), first_key_size_}; }
  CodedKeys keys() const {
    const char* phrase = payload() + first_key_size_;
    return {.first_key = first_key(),
            .phrase = {phrase, phrase_size_},
            .deltas = {phrase + phrase_size_, deltas_size_},
            .count = size,
            .key_bytes = key_bytes};
  }

  size_t block_bytes() const { return BlockBytesFor(keys()); }

 private:
  // Blocks grow in steps, so that most inserts fit in the block that the leaf has.
  static constexpr size_t kBlockStepBytes = 32;

  static size_t BlockBytesFor(const CodedKeys& keys) {
    const size_t payload_bytes = keys.first_key.size() + keys.phrase.size() + keys.deltas.size();
    const size_t bytes = sizeof(Leaf) + payload_bytes + kOverrunBytes;
    return (bytes + kBlockStepBytes - 1) / kBlockStepBytes * kBlockStepBytes;
  }

  const char* payload() const { return reinterpret_cast<const char*>(this + 1); }
  char* payload() { return reinterpret_cast<char*>(this + 1); }
  void StoreDeltas(const CodedKeys& keys);

  uint32_t first_key_size_ = 0;
  uint16_t phrase_size_ = 0;
  uint16_t deltas_size_ = 0;
};

// An inner node, with two or three children.
struct Branch : Node, heap::Counted {
  // The children must be of one height. `third` may be null.
  static Tree Make(Tree first, Tree second, Tree third = {});

  std::span<const Tree> children() const { return {slots.data(), slots.back() ? 3U : 2U}; }
  // Sets all the other fields from the children.
  void Summarize();

  std::array<Tree, 3> slots;  // The last is null if there are only two children.
  // These let first_key() and footprint() take constant time.
  const Leaf* leftmost_leaf = nullptr;
  size_t total_footprint = 0;
};

inline const Leaf& Node::leaf() const { return static_cast<const Leaf&>(*this); }
inline const Branch& Node::branch() const { return static_cast<const Branch&>(*this); }

inline const Leaf& Node::first_leaf() const { return is_leaf() ? leaf() : *branch().leftmost_leaf; }
inline std::string_view Node::first_key() const { return first_leaf().first_key(); }

inline size_t Node::footprint() const {
  return is_leaf() ? heap::Footprint(leaf().block_bytes()) : branch().total_footprint;
}

// Whether two neighbouring nodes are leaves that would together fill at most half of one.
bool AreSmallLeaves(const Node& left, const Node& right);

// Returns a tree with the keys of both. Every key of `left` must be less than every key of `right`.
// It takes time in proportion to the difference of their heights. Two small leaves that meet become
// one, so that those that deletes leave behind do not pile up.
Tree Join(Tree left, Tree right);

// Returns a tree of `keys`, which must be sorted and distinct. It takes linear time. The leaves get
// even shares of at most `keys_per_leaf` keys, or fewer where those do not fit.
Tree Build(std::span<const std::string_view> keys, size_t keys_per_leaf = Leaf::kMaxKeys);

// Calls `visit(key)` for the leaf's keys with ranks from `begin` up to `end`, which must be
// greater. Each key lives only during its call.
template <class Visit>
void VisitLeaf(const Leaf& leaf, size_t begin, size_t end, const Visit& visit) {
  KeyDecoder decoder(leaf.keys(), begin);
  visit(decoder.key());
  for (size_t rank = begin + 1; rank < end; ++rank) {
    decoder.Next();
    visit(decoder.key());
  }
}

}  // namespace coppice::two_three_tree
