// The memory that entries and nodes are cut from. Blocks have no header and no size class, so each
// takes its own size, rounded up to eight bytes. A general allocator rounds by up to a quarter,
// which for a value just past a class is more than all our other overhead.
//
// It is a best-fit allocator that joins free neighbours, with the segregated lists of TLSF (Masmano
// et al., 2004). Where TLSF reads a neighbour's header, this reads a bitmap, and the caller says
// how large the block is that it frees. Memory comes from the system in chunks of one huge page,
// which makes the cache misses of a large trie about a quarter cheaper.
//
// Any thread may call any method. They share one lock, which is never held while memory is mapped;
// Spares keeps most small blocks from ever coming here.
//
// Invariants:
// 1. A *span* is a stretch of free memory in one chunk. No two spans are adjacent.
// 2. A span's first and last words hold its size, and exactly those words are marked in the bitmap.
// 3. A span that is large enough for its links is in the list of its size. In each list, the spans
//    whose pages may be worth returning come first.
#pragma once

#include <array>
#include <chrono>
#include <condition_variable>
#include <cstddef>
#include <cstdint>
#include <mutex>
#include <span>
#include <stop_token>

#include "storage/structures/memory/chunk.h"

namespace coppice::heap {

class Pool {
 public:
  // Sizes must be multiples of this, and blocks are aligned to it.
  static constexpr size_t kWordBytes = 8;
  static constexpr size_t kLargestBlockBytes = 32 << 10;

  // Fills the start of `blocks` with blocks of `bytes` each, and returns how many. That is at least
  // one, unless the system has no more memory.
  size_t Allocate(size_t bytes, std::span<void*> blocks);
  // `bytes` must be the size with which all of `blocks` were allocated.
  void Free(size_t bytes, std::span<void* const> blocks);

  // These two make a system call for each span, so after many scattered frees they take long.
  //
  // Returns to the system about as much free memory as has lain unused since the last call.
  void ReturnUnusedPages();
  // Returns all the free memory that it can.
  void ReturnAllPages();

  // Blocks for `span`, or until `stop`. While the pool grows meanwhile, this keeps the next chunk
  // ready, so that no writer waits for the system to clear a huge page. For one thread at a time.
  void MapChunksAheadFor(std::chrono::milliseconds span, const std::stop_token& stop);

  // The size of all chunks, including any pages of them that were returned.
  size_t mapped_bytes() const;

 private:
  struct Span;

  // The spans of similar size. Up to kExactLists words each size has its own list, and from there
  // on each doubling has kListsPerDoubling.
  struct List {
    Span* first = nullptr;
    Span* last = nullptr;
  };
  static constexpr size_t kExactLists = 128;
  static constexpr size_t kListsPerDoubling = 32;
  static constexpr size_t kListCount = 512;
  static constexpr size_t kListsPerMask = 64;

  // Whether a span may have pages that are resident and that nobody needs.
  enum class Pages : bool { kNothingToReturn, kMayBeResident };

  static size_t ListFor(size_t bytes);

  // The caller of these must hold the lock.
  Span* FindSpan(size_t bytes) const;
  Span* FindReturnableSpan() const;
  size_t Cut(Span& span, size_t bytes, std::span<void*> blocks);
  void JoinAndAdd(char* begin, size_t bytes, Pages pages);
  void Add(char* begin, size_t bytes, Pages pages);
  void Remove(Span& span);

  // These release the lock for their system calls.
  Span* TryAddChunk(std::unique_lock<std::mutex>& lock);
  void UnmapReadyChunk(std::unique_lock<std::mutex>& lock);
  void ReturnPages(size_t wanted_bytes, std::unique_lock<std::mutex>& lock);

  mutable std::mutex mutex_;  // Guards the rest, and the spans and bitmaps in the chunks.
  std::array<List, kListCount> lists_{};
  std::array<uint64_t, kListCount / kListsPerMask> nonempty_lists_{};  // A bit for each list.
  size_t chunks_ = 0;
  Chunk* ready_chunk_ = nullptr;  // From MapChunksAheadFor. It does not count in `chunks_` yet.
  bool wants_ready_chunk_ = false;
  std::condition_variable_any ready_chunk_wanted_;
  bool has_grown_ = false;             // Since ReturnUnusedPages.
  size_t returnable_bytes_ = 0;        // The size of the spans whose pages are worth returning.
  size_t least_returnable_bytes_ = 0;  // Its lowest value since ReturnUnusedPages.
};

}  // namespace coppice::heap
