// Disjoint sets for any number of threads: Anderson and Woll, "Wait-free Parallel Algorithms for
// the Union-Find Problem", 1994, section 4.
//
// Any threads may call anything at once. Unite and SameSet are linearizable; two calls of Find are
// no substitute for SameSet. While no element is added, every call is wait-free. Add is lock-free
// apart from the allocator, and while it is in use so is the rest.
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

  Element Add();

  // An element that was the root of its set at some moment of the call.
  Element Find(Element element);
  bool SameSet(Element a, Element b);
  // False if they were in one set already.
  bool Unite(Element a, Element b);

  // For checks of the structure.
  unsigned RankOf(Element element) const;

 private:
  using Word = std::atomic<uint64_t>;

  // The first has 16 elements, and each further one as many as all before it.
  static constexpr size_t kSegments = 53;

  Word& WordOf(Element element) const;
  void EnsureSegment(size_t segment);
  bool TryUpdateRoot(Element root, unsigned rank, Element parent, unsigned new_rank);

  std::atomic<Element> size_;
  std::array<std::atomic<Word*>, kSegments> segments_{};
};

}  // namespace coppice
