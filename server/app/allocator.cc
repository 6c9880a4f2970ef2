#include "server/app/allocator.h"

#include <fmt/core.h>
#include <pthread.h>
#include <sys/types.h>

#include <algorithm>
#include <string>

#include "server/engine/resident_memory.h"
#include "storage/structures/memory/heap.h"

extern "C" {
// jemalloc reads this at its start; MALLOC_CONF in the environment overrides it. A thread of its
// own returns freed pages to the system, even while the server is idle.
const char* malloc_conf = "background_thread:true,max_background_threads:1,dirty_decay_ms:1000";

// Reads and sets jemalloc's options. It is null in a build with a sanitizer, which has its own
// allocator.
// NOLINTNEXTLINE(readability-identifier-naming)
[[gnu::weak]] int mallctl(const char* name, void* old_value, size_t* old_size, void* value,
                          size_t size);
}

namespace coppice::server {
namespace {

// The process is near its limit when less than an eighth of that is left, or less than this.
constexpr size_t kMinHeadroomBytes = 128 << 20;

constexpr std::chrono::milliseconds kTurnTime{100};
// Pages of the pool that have lain unused for so many turns go back to the system.
constexpr size_t kTurnsBetweenReturns = 5;

template <class T>
T ReadJemallocOption(const char* name) {
  T value{};
  size_t size = sizeof value;
  mallctl(name, &value, &size, /*value=*/nullptr, /*size=*/0);
  return value;
}

template <class T>
void SetJemallocOption(const std::string& name, T value) {
  mallctl(name.c_str(), /*old_value=*/nullptr, /*old_size=*/nullptr, &value, sizeof value);
}

// jemalloc makes an arena when a thread first allocates from it, and crashes if the system refuses
// the memory for that. Some of our threads first allocate long after the start.
void MakeAllArenas() {
  if (mallctl == nullptr) return;
  const auto own_arena = ReadJemallocOption<unsigned>("thread.arena");
  const auto arenas = ReadJemallocOption<unsigned>("opt.narenas");
  for (unsigned arena = 0; arena < arenas; ++arena) SetJemallocOption("thread.arena", arena);
  SetJemallocOption("thread.arena", own_arena);
}

void KeepFreedPagesFor(ssize_t milliseconds) {
  // The arena for huge blocks is numbered after these, and keeps its own setting.
  const auto arenas = ReadJemallocOption<unsigned>("opt.narenas");
  for (unsigned arena = 0; arena < arenas; ++arena) {
    SetJemallocOption(fmt::format("arena.{}.dirty_decay_ms", arena), milliseconds);
  }
}

}  // namespace

AllocatorGovernor::AllocatorGovernor(size_t usable_bytes)
    : usable_bytes_(usable_bytes), thread_([this](const std::stop_token& stop) { Run(stop); }) {
  MakeAllArenas();
}

void AllocatorGovernor::Run(const std::stop_token& stop) {
  pthread_setname_np(pthread_self(), "memory");
  heap::Pool& pool = heap::SharedPool();
  for (size_t turn = 1; !stop.stop_requested(); ++turn) {
    pool.MapChunksAheadFor(kTurnTime, stop);

    const bool is_near_limit = IsNearLimit();
    if (is_near_limit != returns_pages_at_once_) {
      returns_pages_at_once_ = is_near_limit;
      ConfigureJemalloc();
    }

    heap::Spares::TrimDepot();
    if (returns_pages_at_once_) {
      pool.ReturnAllPages();
    } else if (turn % kTurnsBetweenReturns == 0) {
      pool.ReturnUnusedPages();
    }
  }
}

void AllocatorGovernor::ConfigureJemalloc() const {
  if (mallctl == nullptr) return;
  if (returns_pages_at_once_) {
    KeepFreedPagesFor(/*milliseconds=*/0);
  } else {
    const auto milliseconds_at_start = ReadJemallocOption<ssize_t>("opt.dirty_decay_ms");
    KeepFreedPagesFor(milliseconds_at_start);
  }
}

bool AllocatorGovernor::IsNearLimit() const {
  size_t headroom = std::max(kMinHeadroomBytes, usable_bytes_ / 8);
  // Leaving the state takes more headroom than entering it did. Otherwise giving the pages back
  // would itself undo the decision, and the setting would flap.
  if (returns_pages_at_once_) headroom += headroom / 4;
  return ResidentBytes() + headroom > usable_bytes_;
}

}  // namespace coppice::server
