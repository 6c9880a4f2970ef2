// The unit in which the Pool takes memory from the system: one aligned huge page, which starts with
// a bit for each of its words. Only the Pool uses it.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include "scheduler/cache_line.h"

namespace coppice::heap {

class Chunk {
 public:
  static constexpr size_t kBytes = 2 << 20;

  enum class PageSize : bool { kUsual, kHugeIfPossible };

  // Returns a chunk without marks, or null if the system has no more memory.
  static Chunk* TryMap(PageSize page_size);
  void Unmap();
  // Gives the whole pages between `begin` and `end` back to the system. They may be used again.
  static void ReturnPages(char* begin, char* end);

  static Chunk& Containing(const void* address) {
    return *reinterpret_cast<Chunk*>(reinterpret_cast<uintptr_t>(address) & ~(kBytes - 1));
  }

  // The memory for blocks.
  char* begin() { return reinterpret_cast<char*>(this + 1); }
  char* end() { return reinterpret_cast<char*>(this) + kBytes; }

  // `word` is the address of any of the chunk's words.
  bool IsMarked(const void* word) const { return (marks_[MaskIndex(word)] & Bit(word)) != 0; }
  void Mark(const void* word) { marks_[MaskIndex(word)] |= Bit(word); }
  void Unmark(const void* word) { marks_[MaskIndex(word)] &= ~Bit(word); }
  void PrefetchMark(const void* word) const { PrefetchLine(&marks_[MaskIndex(word)]); }

 private:
  static constexpr size_t kWords = kBytes / sizeof(uint64_t);
  static constexpr size_t kWordsPerMask = 64;

  static size_t WordIndex(const void* word) {
    return reinterpret_cast<uintptr_t>(word) % kBytes / sizeof(uint64_t);
  }
  static size_t MaskIndex(const void* word) { return WordIndex(word) / kWordsPerMask; }
  static uint64_t Bit(const void* word) { return uint64_t{1} << (WordIndex(word) % kWordsPerMask); }

  std::array<uint64_t, kWords / kWordsPerMask> marks_;
};

}  // namespace coppice::heap
