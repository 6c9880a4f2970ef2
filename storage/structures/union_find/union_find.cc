#include "storage/structures/union_find/union_find.h"

#include <bit>
#include <compare>
#include <utility>

#include "scheduler/schedule_point.h"
#include "storage/structures/memory/heap.h"

namespace coppice {
namespace {

using Element = UnionFind::Element;

// A word has the rank in its low bits, and the parent above them.
constexpr int kRankBits = 8;

constexpr uint64_t Pack(Element parent, unsigned rank) { return (parent << kRankBits) | rank; }
constexpr Element ParentIn(uint64_t word) { return word >> kRankBits; }
constexpr unsigned RankIn(uint64_t word) { return word & ((1U << kRankBits) - 1); }

constexpr int kFirstSegmentBits = 4;

constexpr size_t SegmentOf(Element element) { return std::bit_width(element >> kFirstSegmentBits); }
constexpr Element FirstElementOf(size_t segment) {
  return segment == 0 ? 0 : Element{1} << (segment + kFirstSegmentBits - 1);
}
constexpr size_t SegmentSize(size_t segment) {
  return FirstElementOf(segment + 1) - FirstElementOf(segment);
}

// Of two roots, the one that is less in this order goes under the other.
struct RankedRoot {
  unsigned rank;
  Element element;

  friend auto operator<=>(const RankedRoot&, const RankedRoot&) = default;
};

}  // namespace

UnionFind::UnionFind(size_t size) : size_(size) {
  for (size_t segment = 0; FirstElementOf(segment) < size; ++segment) EnsureSegment(segment);
}

UnionFind::~UnionFind() {
  for (size_t segment = 0; segment < kSegments; ++segment) {
    Word* words = segments_[segment].load();
    if (words != nullptr) heap::Free(words, SegmentSize(segment) * sizeof(Word));
  }
}

Element UnionFind::Add() {
  const Element element = size_.fetch_add(1);
  EnsureSegment(SegmentOf(element));
  return element;
}

Element UnionFind::Find(Element element) {
  while (true) {
    SchedulePoint("union_find.step");
    uint64_t word = WordOf(element).load();
    const Element parent = ParentIn(word);
    if (parent == element) return element;
    const Element grandparent = ParentIn(WordOf(parent).load());
    if (grandparent == parent) return parent;

    // Halve the path. If the swap fails, another thread has shortened it already.
    SchedulePoint("union_find.halve");
    WordOf(element).compare_exchange_strong(word, Pack(grandparent, RankIn(word)));
    element = grandparent;
  }
}

bool UnionFind::SameSet(Element a, Element b) {
  while (true) {
    a = Find(a);
    b = Find(b);
    if (a == b) return true;

    // If `a` is a root still, it was one when `b` was found, so the sets were different then.
    const bool a_is_still_root = ParentIn(WordOf(a).load()) == a;
    if (a_is_still_root) return false;
  }
}

bool UnionFind::Unite(Element a, Element b) {
  while (true) {
    a = Find(a);
    b = Find(b);
    if (a == b) return false;

    SchedulePoint("union_find.found");
    RankedRoot child{.rank = RankOf(a), .element = a};
    SchedulePoint("union_find.rank");
    RankedRoot parent{.rank = RankOf(b), .element = b};
    if (child > parent) std::swap(child, parent);

    SchedulePoint("union_find.link");
    const bool linked = TryUpdateRoot(child.element, child.rank, parent.element, child.rank);
    if (!linked) continue;

    // The paper's SetRoot: raise the root's rank if it equals the child's. The root is looked up
    // again because the parent may have been linked too by now, and raising only the parent's rank
    // would let threads build a long chain of equal ranks.
    SchedulePoint("union_find.linked");
    const Element root = Find(child.element);
    TryUpdateRoot(root, child.rank, root, child.rank + 1);
    return true;
  }
}

unsigned UnionFind::RankOf(Element element) const { return RankIn(WordOf(element).load()); }

UnionFind::Word& UnionFind::WordOf(Element element) const {
  const size_t segment = SegmentOf(element);
  return segments_[segment].load()[element - FirstElementOf(segment)];
}

void UnionFind::EnsureSegment(size_t segment) {
  if (segments_[segment].load() != nullptr) return;

  // Each element starts as a root.
  const size_t size = SegmentSize(segment);
  auto* words = static_cast<Word*>(heap::Allocate(size * sizeof(Word)));
  for (size_t i = 0; i < size; ++i) {
    new (words + i) Word(Pack(FirstElementOf(segment) + i, /*rank=*/0));
  }

  SchedulePoint("union_find.grow");
  Word* expected = nullptr;
  const bool installed = segments_[segment].compare_exchange_strong(expected, words);
  if (!installed) heap::Free(words, size * sizeof(Word));
}

bool UnionFind::TryUpdateRoot(Element root, unsigned rank, Element new_parent, unsigned new_rank) {
  uint64_t expected = Pack(root, rank);
  return WordOf(root).compare_exchange_strong(expected, Pack(new_parent, new_rank));
}

}  // namespace coppice
