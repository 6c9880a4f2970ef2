#include "storage/structures/memory/chunk.h"

#include <sys/mman.h>
#include <unistd.h>

namespace coppice::heap {
namespace {

// `alignment` must be a power of two.
char* AlignDown(char* address, size_t alignment) {
  return address - reinterpret_cast<uintptr_t>(address) % alignment;
}

char* AlignUp(char* address, size_t alignment) {
  return AlignDown(address + alignment - 1, alignment);
}

void UnmapBetween(char* begin, char* end) {
  if (begin < end) munmap(begin, end - begin);
}

}  // namespace

Chunk* Chunk::TryMap(PageSize page_size) {
  // Twice the size is sure to hold an aligned chunk. The highest one is kept: the system maps
  // downwards, so that one touches the chunk before, and the two count as one mapping.
  void* mapped = mmap(/*addr=*/nullptr, 2 * kBytes, PROT_READ | PROT_WRITE,
                      MAP_PRIVATE | MAP_ANONYMOUS, /*fd=*/-1, /*offset=*/0);
  if (mapped == MAP_FAILED) return nullptr;
  char* const mapped_begin = static_cast<char*>(mapped);
  char* const chunk = AlignDown(mapped_begin + kBytes, kBytes);
  UnmapBetween(mapped_begin, chunk);
  UnmapBetween(chunk + kBytes, mapped_begin + 2 * kBytes);

  // Once we have returned a part of a huge page, the kernel must not make it whole again, which
  // would take back the memory. The advice is also given before the first write, because only an
  // untouched mapping can join its neighbour, and a process may have only so many.
  madvise(chunk, kBytes, MADV_NOHUGEPAGE);
  if (page_size == PageSize::kHugeIfPossible) {
    // The first write gets the huge page, if the system has one to give, and that then stays.
    madvise(chunk, kBytes, MADV_HUGEPAGE);
    *static_cast<volatile char*>(chunk) = 0;
    madvise(chunk, kBytes, MADV_NOHUGEPAGE);
  }
  return reinterpret_cast<Chunk*>(chunk);
}

void Chunk::Unmap() { munmap(this, kBytes); }

void Chunk::ReturnPages(char* begin, char* end) {
  static const auto page_bytes = static_cast<size_t>(sysconf(_SC_PAGESIZE));
  char* const first_page = AlignUp(begin, page_bytes);
  char* const pages_end = AlignDown(end, page_bytes);
  if (first_page < pages_end) madvise(first_page, pages_end - first_page, MADV_DONTNEED);
}

}  // namespace coppice::heap
