#include "storage/structures/memory/pool.h"

#include <algorithm>
#include <bit>
#include <cassert>
#include <cstring>
#include <utility>

#include "scheduler/cache_line.h"

namespace coppice::heap {
namespace {

// A smaller span seldom holds a whole page.
constexpr size_t kSmallestReturnableBytes = 8 << 10;
// A server with little data should not hold a whole huge page for it.
constexpr size_t kChunksOfUsualPages = 4;

size_t LoadWord(const char* word) {
  size_t value = 0;
  std::memcpy(&value, word, sizeof value);
  return value;
}

void StoreWord(char* word, size_t value) { std::memcpy(word, &value, sizeof value); }

}  // namespace

// The start of a span. One that is not listed has only `size_and_flag`.
struct Pool::Span {
  // Sizes are multiples of kWordBytes, which leaves room for this.
  static constexpr size_t kReturnableFlag = 1;
  // Room for these fields, and for the size in the last word.
  static constexpr size_t kSmallestListedBytes = 4 * kWordBytes;

  static Span& At(char* begin) { return *reinterpret_cast<Span*>(begin); }

  char* begin() { return reinterpret_cast<char*>(this); }
  size_t bytes() const { return size_and_flag & ~kReturnableFlag; }
  bool is_returnable() const { return (size_and_flag & kReturnableFlag) != 0; }
  Pages pages() const { return is_returnable() ? Pages::kMayBeResident : Pages::kNothingToReturn; }

  size_t size_and_flag;
  Span* previous;
  Span* next;
};

size_t Pool::Allocate(size_t bytes, std::span<void*> blocks) {
  assert(bytes % kWordBytes == 0 && bytes > 0 && bytes <= kLargestBlockBytes);
  std::unique_lock lock(mutex_);
  size_t count = 0;
  while (count < blocks.size()) {
    Span* span = FindSpan(bytes);
    // A new chunk is used even if other room has appeared meanwhile. Only a free makes it
    // returnable, so one that was never used would stay for ever.
    if (span == nullptr && count == 0) span = TryAddChunk(lock);
    if (span == nullptr) break;
    count += Cut(*span, bytes, blocks.subspan(count));
  }
  least_returnable_bytes_ = std::min(least_returnable_bytes_, returnable_bytes_);
  return count;
}

void Pool::Free(size_t bytes, std::span<void* const> blocks) {
  // Each turn of the lock takes a few blocks, whose cache misses were started before it.
  constexpr size_t kBlocksPerTurn = 32;
  while (!blocks.empty()) {
    const std::span<void* const> turn = blocks.first(std::min(blocks.size(), kBlocksPerTurn));
    blocks = blocks.subspan(turn.size());
    for (void* block : turn) {
      Chunk::Containing(block).PrefetchMark(block);
      PrefetchLineToWrite(block);
      PrefetchLineToWrite(static_cast<char*>(block) + bytes - kWordBytes);
    }

    const std::lock_guard lock(mutex_);
    for (void* block : turn) JoinAndAdd(static_cast<char*>(block), bytes, Pages::kMayBeResident);
  }
}

void Pool::ReturnUnusedPages() {
  std::unique_lock lock(mutex_);
  if (!has_grown_) UnmapReadyChunk(lock);
  has_grown_ = false;
  ReturnPages(least_returnable_bytes_, lock);
}

void Pool::ReturnAllPages() {
  std::unique_lock lock(mutex_);
  UnmapReadyChunk(lock);
  ReturnPages(returnable_bytes_, lock);
}

void Pool::MapChunksAheadFor(std::chrono::milliseconds span, const std::stop_token& stop) {
  const auto deadline = std::chrono::steady_clock::now() + span;
  std::unique_lock lock(mutex_);
  const auto is_wanted = [this] { return wants_ready_chunk_ && ready_chunk_ == nullptr; };
  while (ready_chunk_wanted_.wait_until(lock, stop, deadline, is_wanted)) {
    lock.unlock();
    Chunk* chunk = Chunk::TryMap(Chunk::PageSize::kHugeIfPossible);
    lock.lock();
    ready_chunk_ = chunk;
    wants_ready_chunk_ = false;
    if (stop.stop_requested() || std::chrono::steady_clock::now() >= deadline) return;
  }
}

size_t Pool::mapped_bytes() const {
  const std::lock_guard lock(mutex_);
  return chunks_ * Chunk::kBytes;
}

size_t Pool::ListFor(size_t bytes) {
  const size_t words = bytes / kWordBytes;
  if (words < kExactLists) return words;

  const size_t doublings = std::bit_width(words / kExactLists) - 1;
  const size_t words_per_list = (kExactLists / kListsPerDoubling) << doublings;
  const size_t place_in_doubling = words / words_per_list - kListsPerDoubling;
  return kExactLists + doublings * kListsPerDoubling + place_in_doubling;
}

// Returns one of the smallest spans that can hold `bytes`, or null.
Pool::Span* Pool::FindSpan(size_t bytes) const {
  // The list for this very size may also have spans that are a little too small.
  const size_t own_list = ListFor(bytes);
  Span* closest = lists_[own_list].first;
  if (closest != nullptr && closest->bytes() >= bytes) return closest;

  // A span that is only a little larger would leave a remainder too small to be listed.
  size_t list = std::max(own_list + 1, ListFor(bytes + Span::kSmallestListedBytes));
  while (list < kListCount) {
    const uint64_t nonempty = nonempty_lists_[list / kListsPerMask] >> (list % kListsPerMask);
    if (nonempty != 0) return lists_[list + std::countr_zero(nonempty)].first;
    list += kListsPerMask - list % kListsPerMask;
  }
  return nullptr;
}

// Returns the largest such span, or null. Allocation takes the smallest, so it needs that one last.
Pool::Span* Pool::FindReturnableSpan() const {
  for (size_t list = kListCount - 1; list >= ListFor(kSmallestReturnableBytes); --list) {
    Span* first = lists_[list].first;
    if (first != nullptr && first->is_returnable()) return first;
  }
  return nullptr;
}

// Cuts as many of `blocks` as fit from the start of the span, and returns how many.
size_t Pool::Cut(Span& span, size_t bytes, std::span<void*> blocks) {
  char* next_block = span.begin();
  const size_t span_bytes = span.bytes();
  const Pages pages = span.pages();
  Remove(span);

  size_t count = std::min(blocks.size(), span_bytes / bytes);
  const size_t remainder = span_bytes - count * bytes;
  const bool remainder_would_be_lost = remainder > 0 && remainder < Span::kSmallestListedBytes;
  if (remainder_would_be_lost && count > 1 && bytes >= Span::kSmallestListedBytes) --count;
  for (void*& block : blocks.first(count)) {
    block = next_block;
    next_block += bytes;
  }
  const size_t bytes_left = span_bytes - count * bytes;
  if (bytes_left > 0) Add(next_block, bytes_left, pages);
  return count;
}

// Makes one span of that memory and the spans that touch it.
void Pool::JoinAndAdd(char* begin, size_t bytes, Pages pages) {
  Chunk& chunk = Chunk::Containing(begin);
  char* end = begin + bytes;

  // The word before a chunk's first block is a part of the bitmap, and is never marked.
  if (chunk.IsMarked(begin - kWordBytes)) {
    begin -= LoadWord(begin - kWordBytes);
    Remove(Span::At(begin));
  }
  if (end < chunk.end() && chunk.IsMarked(end)) {
    Span& after = Span::At(end);
    end += after.bytes();
    Remove(after);
  }

  // Even a small neighbour may complete a page that could not be returned before.
  const bool has_grown = end > begin + bytes;
  Add(begin, end - begin, has_grown ? Pages::kMayBeResident : pages);
}

// Makes a span of memory that touches no other.
void Pool::Add(char* begin, size_t bytes, Pages pages) {
  const bool is_returnable = pages == Pages::kMayBeResident && bytes >= kSmallestReturnableBytes;
  if (is_returnable) returnable_bytes_ += bytes;

  char* const last_word = begin + bytes - kWordBytes;
  StoreWord(last_word, bytes);
  StoreWord(begin, bytes | (is_returnable ? Span::kReturnableFlag : 0));
  Chunk& chunk = Chunk::Containing(begin);
  chunk.Mark(begin);
  chunk.Mark(last_word);
  if (bytes < Span::kSmallestListedBytes) return;

  // Small spans go to the front too, since the latest of them are likely to be in the cache.
  Span& span = Span::At(begin);
  const size_t index = ListFor(bytes);
  List& list = lists_[index];
  const bool goes_first = is_returnable || bytes < kSmallestReturnableBytes;
  span.previous = goes_first ? nullptr : list.last;
  span.next = goes_first ? list.first : nullptr;
  Span*& link_from_before = span.previous != nullptr ? span.previous->next : list.first;
  Span*& link_from_after = span.next != nullptr ? span.next->previous : list.last;
  link_from_before = &span;
  link_from_after = &span;
  nonempty_lists_[index / kListsPerMask] |= uint64_t{1} << (index % kListsPerMask);
}

// Undoes Add.
void Pool::Remove(Span& span) {
  const size_t bytes = span.bytes();
  if (span.is_returnable()) returnable_bytes_ -= bytes;

  Chunk& chunk = Chunk::Containing(&span);
  chunk.Unmark(span.begin());
  chunk.Unmark(span.begin() + bytes - kWordBytes);
  if (bytes < Span::kSmallestListedBytes) return;

  const size_t index = ListFor(bytes);
  List& list = lists_[index];
  Span*& link_from_before = span.previous != nullptr ? span.previous->next : list.first;
  Span*& link_from_after = span.next != nullptr ? span.next->previous : list.last;
  link_from_before = span.next;
  link_from_after = span.previous;
  if (list.first == nullptr) {
    nonempty_lists_[index / kListsPerMask] &= ~(uint64_t{1} << (index % kListsPerMask));
  }
}

// Returns the span that is all of the new chunk, or null if the system has no more memory.
Pool::Span* Pool::TryAddChunk(std::unique_lock<std::mutex>& lock) {
  const auto page_size =
      chunks_ < kChunksOfUsualPages ? Chunk::PageSize::kUsual : Chunk::PageSize::kHugeIfPossible;
  Chunk* chunk = std::exchange(ready_chunk_, nullptr);
  if (chunk == nullptr) {
    lock.unlock();
    chunk = Chunk::TryMap(page_size);
    lock.lock();
  }
  if (chunk == nullptr) return nullptr;

  ++chunks_;
  has_grown_ = true;
  if (chunks_ >= kChunksOfUsualPages) {
    wants_ready_chunk_ = true;
    ready_chunk_wanted_.notify_one();
  }
  Add(chunk->begin(), chunk->end() - chunk->begin(), Pages::kNothingToReturn);
  return &Span::At(chunk->begin());
}

void Pool::UnmapReadyChunk(std::unique_lock<std::mutex>& lock) {
  Chunk* chunk = std::exchange(ready_chunk_, nullptr);
  if (chunk == nullptr) return;
  lock.unlock();
  chunk->Unmap();
  lock.lock();
}

void Pool::ReturnPages(size_t wanted_bytes, std::unique_lock<std::mutex>& lock) {
  size_t returned_bytes = 0;
  while (returned_bytes < wanted_bytes) {
    Span* span = FindReturnableSpan();
    if (span == nullptr) break;

    // While the lock is released, the span passes for a block that is in use.
    char* const begin = span->begin();
    const size_t bytes = span->bytes();
    Remove(*span);
    returned_bytes += bytes;

    Chunk& chunk = Chunk::Containing(begin);
    const bool is_whole_chunk = begin == chunk.begin() && begin + bytes == chunk.end();
    lock.unlock();
    if (is_whole_chunk) {
      chunk.Unmap();
      lock.lock();
      --chunks_;
    } else {
      // The words at its ends are about to be written again.
      Chunk::ReturnPages(begin + sizeof(Span), begin + bytes - kWordBytes);
      lock.lock();
      JoinAndAdd(begin, bytes, Pages::kNothingToReturn);
    }
  }
  least_returnable_bytes_ = returnable_bytes_;
}

}  // namespace coppice::heap
