// What a long read may use: threads, memory, and time until it is told to stop.
#pragma once

#include <absl/status/status.h>
#include <fmt/core.h>

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <stop_token>
#include <utility>

#include "scheduler/scheduler.h"

namespace coppice::query {

// A budget of bytes that all running queries share, from any thread. It allocates nothing: queries
// estimate what they hold, and count it here through Reservations.
struct MemoryPool {
  const size_t limit = SIZE_MAX;
  std::atomic<size_t> used{0};
};

// For such estimates: a growing vector or hash table has about this many slots for each element.
inline constexpr size_t kSlotsPerElement = 2;

// A share of a MemoryPool, which it gives back when it is destroyed. For one thread at a time.
class Reservation {
 public:
  Reservation() = default;
  Reservation(Reservation&& other) noexcept { Absorb(other); }
  Reservation& operator=(Reservation&& other) noexcept {
    const Reservation released_on_return(std::move(*this));
    Absorb(other);
    return *this;
  }
  ~Reservation() {
    if (pool_ != nullptr) pool_->used -= reserved_bytes_;
  }

  // Notes that the owner has grown, without touching the pool. The owner should call ReserveFrom
  // before it grows again.
  void Add(size_t bytes) { needed_bytes_ += bytes; }

  // Takes from the pool what has been added, and fails if that puts the pool over its limit. Even
  // then the bytes stay reserved until this is destroyed. It must always be given the same pool.
  absl::Status ReserveFrom(MemoryPool& pool) {
    if (needed_bytes_ <= reserved_bytes_) return absl::OkStatus();

    const size_t more = needed_bytes_ - reserved_bytes_ + kHeadroomBytes;
    pool_ = &pool;
    reserved_bytes_ += more;
    const size_t used_before = pool.used.fetch_add(more);
    if (used_before + more <= pool.limit) return absl::OkStatus();
    return absl::ResourceExhaustedError(
        fmt::format("the query needs more than the {} bytes of --query-memory, which running "
                    "queries share; narrow it, or add a LIMIT",
                    pool.limit));
  }

  // Takes over all that `other` needs and has reserved, and leaves it empty.
  void Absorb(Reservation& other) {
    if (other.pool_ != nullptr) pool_ = other.pool_;
    needed_bytes_ += other.needed_bytes_;
    reserved_bytes_ += other.reserved_bytes_;
    other.needed_bytes_ = 0;
    other.reserved_bytes_ = 0;
  }

  size_t needed_bytes() const { return needed_bytes_; }

 private:
  // It reserves this much more than it needs, so that threads seldom contend for the pool.
  static constexpr size_t kHeadroomBytes = 16 << 10;

  MemoryPool* pool_ = nullptr;
  size_t needed_bytes_ = 0;
  size_t reserved_bytes_ = 0;
};

inline absl::Status QueryStopped() { return absl::CancelledError("the query was stopped"); }

class ColumnCache;  // In columns/column_cache.h.

// The resources of one long read. All its workers share one of these.
struct Work {
  // Returns CANCELLED once a stop has been requested.
  absl::Status CheckStop() const {
    return stop.stop_requested() ? QueryStopped() : absl::OkStatus();
  }

  Scheduler& scheduler;
  MemoryPool& memory;
  std::stop_token stop;
  ColumnCache* columns = nullptr;  // Without it, a query reads every value anew.
};

}  // namespace coppice::query
