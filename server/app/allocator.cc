#include "server/app/allocator.h"

#include <fmt/core.h>
#include <sys/types.h>

#include <algorithm>
#include <string>

#include "server/engine/resident_memory.h"

extern "C" {
// jemalloc reads this at its start; MALLOC_CONF in the environment overrides it. A thread of its
// own returns freed pages to the system, even while the server is idle.
const char* malloc_conf = "background_thread:true,max_background_threads:1,dirty_decay_ms:1000";

// Null in a build with a sanitizer, which has its own allocator.
// NOLINTNEXTLINE(readability-identifier-naming)
[[gnu::weak]] int mallctl(const char* name, void* old_value, size_t* old_size, void* value,
                          size_t size);
}

namespace coppice::server {
namespace {

template <class T>
T ReadOption(const char* name) {
  T value{};
  size_t size = sizeof value;
  mallctl(name, &value, &size, nullptr, 0);
  return value;
}

void KeepFreedPagesFor(ssize_t milliseconds) {
  const auto set = [&](const std::string& name) {
    mallctl(name.c_str(), nullptr, nullptr, &milliseconds, sizeof milliseconds);
  };
  // For the arenas that are yet to be made. Naming one of those below fails, harmlessly.
  set("arenas.dirty_decay_ms");
  // The arena for huge blocks comes after these, and keeps its own setting.
  const auto arenas = ReadOption<unsigned>("opt.narenas");
  for (unsigned arena = 0; arena < arenas; ++arena)
    set(fmt::format("arena.{}.dirty_decay_ms", arena));
}

}  // namespace

void AllocatorGovernor::Tick() {
  if (mallctl == nullptr) return;
  constexpr size_t kLeastHeadroom = 128 << 20;
  size_t headroom = std::max(kLeastHeadroom, usable_bytes_ / 8);
  // Or giving the pages back would undo the decision.
  if (is_frugal_) headroom += headroom / 4;
  const bool is_near_limit = ResidentBytes() + headroom > usable_bytes_;
  if (is_near_limit == is_frugal_) return;
  is_frugal_ = is_near_limit;
  KeepFreedPagesFor(is_frugal_ ? 0 : ReadOption<ssize_t>("opt.dirty_decay_ms"));
}

}  // namespace coppice::server
