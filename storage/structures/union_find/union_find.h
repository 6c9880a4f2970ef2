// Disjoint sets for any number of threads: Anderson and Woll, "Wait-free Parallel Algorithms for
// the Union-Find Problem", 1994, section 4.
//
// Any threads may call anything at once. Unite and SameSet are linearizable; two calls of Find are
// no substitute for SameSet. While no element is added, every call is wait-free. Add is lock-free
// apart from the allocator, and while elements are being added the other calls are lock-free too.
//
// Where it departs from the paper:
// - An element's rank and parent share one word, so there are no records to allocate.
// - A linked root keeps its own rank. With its parent's, as printed, two threads can make a cycle.
// - Paths are only halved. The printed compression can undo a union.
// - Elements can be added. They live in segments that never move, and are freed all together.
//
// Invariants:
// 1. An element's (rank, index) is less than its parent's, so there is no cycle.
// 2. Only a root's rank changes, and it only rises.
#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>

namespace coppice {

class UnionFind {
 public:
  using Element = uint64_t;

  // The elements 0 to `size` - 1, each in a set of its own.
  explicit UnionFind(size_t size = 0);
  ~UnionFind();
  UnionFind(const UnionFind&) = delete;
  UnionFind& operator=(const UnionFind&) = delete;

  // Returns a new element, in a set of its own.
  Element Add();

  // Returns an element that was the root of `element`'s set at some moment of the call.
  Element Find(Element element);

  bool SameSet(Element a, Element b);

  // Makes the two sets one. Returns false if they were one already.
  bool Unite(Element a, Element b);

  // Public only for tests of the invariants.
  unsigned RankOf(Element element) const;

 private:
  // An element's parent and rank. A root is its own parent.
  using Word = std::atomic<uint64_t>;

  // The first segment has 16 elements, and each further one as many as all before it. This many
  // cover every element that fits in a word beside a rank.
  static constexpr size_t kSegments = 53;

  Word& WordOf(Element element) const;
  void EnsureSegment(size_t segment);

  // Gives `root` a new parent and rank, but only if it is still a root and still has `rank`.
  bool TryUpdateRoot(Element root, unsigned rank, Element new_parent, unsigned new_rank);

  std::atomic<Element> size_;
  std::array<std::atomic<Word*>, kSegments> segments_{};
};

}  // namespace coppice
