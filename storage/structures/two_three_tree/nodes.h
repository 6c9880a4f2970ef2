// The 2-3 tree's immutable nodes, and the join that every change is built on.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <span>
#include <string_view>

#include "storage/structures/memory/heap.h"
#include "storage/structures/memory/ref.h"

namespace coppice::ordered {

class Leaf;
struct Branch;

struct Node {
  void Retain() const { references.Increment(); }
  void Release() const;

  bool is_leaf() const { return height == 0; }
  const Leaf& leaf() const;
  const Branch& branch() const;
  std::string_view first_key() const;
  // The memory that it and all below it take.
  size_t footprint() const;

  RefCount references;
  uint32_t height = 0;
  size_t size = 0;  // Keys below, never 0.
};

// Null is the empty tree.
using Tree = Ref<const Node>;

// Keys packed into one block: the offset at which each ends, then their bytes.
class Leaf : public Node {
 public:
  // A leaf of several keys stays near this size, which is what inserting one key copies.
  static constexpr size_t kTargetBytes = 744;

  static Tree Make(std::span<const std::string_view> keys);

  // What `key` adds to a leaf's payload.
  static size_t BytesFor(std::string_view key) { return sizeof(uint32_t) + key.size(); }
  size_t payload_bytes() const { return size * sizeof(uint32_t) + ends()[size - 1]; }

  std::string_view key(size_t index) const {
    const uint32_t begin = index == 0 ? 0 : ends()[index - 1];
    return {reinterpret_cast<const char*>(ends() + size) + begin, ends()[index] - begin};
  }

  // How many of its keys are less than `bound`.
  size_t Rank(std::string_view bound) const;

 private:
  const uint32_t* ends() const { return reinterpret_cast<const uint32_t*>(this + 1); }
};

struct Branch : Node, heap::Counted {
  std::span<const Tree> children() const { return {slots.data(), slots[2] ? 3U : 2U}; }

  std::array<Tree, 3> slots;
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
  return (is_leaf() ? leaf() : *branch().first_leaf).key(0);
}

// The keys of `left`, which must all be less, then those of `right`. Takes time for the difference
// of their heights. Two leaves that meet become one if they fit, which undoes what deletes leave.
Tree Join(Tree left, Tree right);

// A tree of sorted, distinct keys, in linear time.
Tree Build(std::span<const std::string_view> keys);

}  // namespace coppice::ordered
