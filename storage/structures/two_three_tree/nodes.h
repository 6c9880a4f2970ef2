// The 2-3 tree's immutable nodes, and the join that every change is built on. two_three_tree.h has
// the invariants. Any threads may read, retain and release a node at once.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <span>
#include <string_view>

#include "storage/structures/memory/heap.h"
#include "storage/structures/memory/ref.h"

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

  // The least key in it or below it.
  std::string_view first_key() const;
  // The bytes of memory that it and all below it take.
  size_t footprint() const;

  RefCount references;
  uint32_t height = 0;
  size_t size = 0;  // How many keys are in it or below it. Never 0.
};

// Null is the empty tree.
using Tree = Ref<const Node>;

// Sorted keys, packed into the node's own block. Its *payload*, which follows the Node, is the
// offset at which each key ends, and then the bytes of all keys.
class Leaf : public Node {
 public:
  // A leaf of several keys stays near this size, which is what inserting one key copies.
  static constexpr size_t kTargetBytes = 744;

  // `keys` must be sorted and distinct, and there must be at least one.
  static Tree Make(std::span<const std::string_view> keys);

  // What `key` adds to a leaf's payload.
  static size_t BytesFor(std::string_view key) { return sizeof(uint32_t) + key.size(); }
  size_t payload_bytes() const { return size * sizeof(uint32_t) + ends()[size - 1]; }

  std::string_view key(size_t index) const {
    const uint32_t begin = index == 0 ? 0 : ends()[index - 1];
    const char* bytes = reinterpret_cast<const char*>(ends() + size);
    return std::string_view(bytes + begin, ends()[index] - begin);
  }

  // How many of its keys are less than `bound`.
  size_t Rank(std::string_view bound) const;

 private:
  const uint32_t* ends() const { return reinterpret_cast<const uint32_t*>(this + 1); }
};

// An inner node, with two or three children.
struct Branch : Node, heap::Counted {
  std::span<const Tree> children() const { return {slots.data(), slots.back() ? 3U : 2U}; }

  std::array<Tree, 3> slots;  // The last is null if there are only two children.
  // These let first_key() and footprint() take constant time.
  const Leaf* first_leaf = nullptr;
  size_t total_footprint = 0;
};

inline const Leaf& Node::leaf() const { return static_cast<const Leaf&>(*this); }
inline const Branch& Node::branch() const { return static_cast<const Branch&>(*this); }

inline size_t Node::footprint() const {
  return is_leaf() ? heap::Footprint(sizeof(Leaf) + leaf().payload_bytes())
                   : branch().total_footprint;
}

inline std::string_view Node::first_key() const {
  const Leaf& first_leaf = is_leaf() ? leaf() : *branch().first_leaf;
  return first_leaf.key(0);
}

// Returns a tree with the keys of both. Every key of `left` must be less than every key of `right`.
// It takes time in proportion to the difference of their heights. Two leaves that meet become one
// if they fit, so that the small leaves that deletes leave behind do not pile up.
Tree Join(Tree left, Tree right);

// Returns a tree of `keys`, which must be sorted and distinct. It takes linear time.
Tree Build(std::span<const std::string_view> keys);

}  // namespace coppice::two_three_tree
