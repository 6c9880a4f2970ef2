#include "storage/structures/union_find/union_find.h"

#include <bit>
#include <utility>

#include "scheduler/schedule_point.h"
#include "storage/structures/memory/heap.h"

namespace coppice {
namespace {

using Element = UnionFind::Element;

constexpr int kFirstSegmentBits = 4;
constexpr int kRankBits = 8;

constexpr uint64_t Pack(Element parent, unsigned rank) { return parent << kRankBits | rank; }
constexpr Element ParentIn(uint64_t word) { return word >> kRankBits; }
constexpr unsigned RankIn(uint64_t word) { return word & ((1U << kRankBits) - 1); }

constexpr size_t SegmentOf(Element element) { return std::bit_width(element >> kFirstSegmentBits); }
constexpr Element FirstOf(size_t segment) {
  return segment == 0 ? 0 : Element{1} << (segment + kFirstSegmentBits - 1);
}
constexpr size_t SizeOf(size_t segment) { return FirstOf(segment + 1) - FirstOf(segment); }

}  // namespace

UnionFind::UnionFind(size_t size) : size_(size) {
  for (size_t segment = 0; FirstOf(segment) < size; ++segment) EnsureSegment(segment);
}

UnionFind::~UnionFind() {
  for (size_t segment = 0; segment < kSegments; ++segment) {
    if (Word* words = segments_[segment].load()) heap::Free(words, SizeOf(segment) * sizeof(Word));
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
    if (ParentIn(WordOf(a).load()) == a) return false;
  }
}

bool UnionFind::Unite(Element a, Element b) {
  while (true) {
    a = Find(a);
    b = Find(b);
    if (a == b) return false;
    SchedulePoint("union_find.found");
    std::pair child(RankOf(a), a);
    SchedulePoint("union_find.rank");
    std::pair parent(RankOf(b), b);
    if (child > parent) std::swap(child, parent);
    const auto [rank, linked] = child;
    SchedulePoint("union_find.link");
    if (!TryUpdateRoot(linked, rank, parent.second, rank)) continue;
    SchedulePoint("union_find.linked");
    // The paper's SetRoot. The parent may be no root any more, and raising only its rank would let
    // threads build a long chain of equal ranks.
    const Element root = Find(linked);
    TryUpdateRoot(root, rank, root, rank + 1);
    return true;
  }
}

unsigned UnionFind::RankOf(Element element) const { return RankIn(WordOf(element).load()); }

UnionFind::Word& UnionFind::WordOf(Element element) const {
  const size_t segment = SegmentOf(element);
  return segments_[segment].load()[element - FirstOf(segment)];
}

void UnionFind::EnsureSegment(size_t segment) {
  if (segments_[segment].load() != nullptr) return;
  const size_t size = SizeOf(segment);
  auto* words = static_cast<Word*>(heap::Allocate(size * sizeof(Word)));
  for (size_t i = 0; i < size; ++i) new (words + i) Word(Pack(FirstOf(segment) + i, 0));
  SchedulePoint("union_find.grow");
  Word* none = nullptr;
  if (!segments_[segment].compare_exchange_strong(none, words)) {
    heap::Free(words, size * sizeof(Word));
  }
}

bool UnionFind::TryUpdateRoot(Element root, unsigned rank, Element parent, unsigned new_rank) {
  uint64_t expected = Pack(root, rank);
  return WordOf(root).compare_exchange_strong(expected, Pack(parent, new_rank));
}

}  // namespace coppice
