// Shares out --buffer-memory among the connections of all ports.
//
// Each connection is charged kConnectionBytes for as long as it lives. That covers its own state
// and an allowance for small requests, which therefore work however full the rest is. What a
// connection holds past its allowance is drawn from the pool. The pool is what remains of the limit
// after the charges of as many connections as there may be.
//
// The server has one BufferMemory, each connection a BufferAccount, and each buffer a Reservation.
// They only keep count: none of them allocates anything.
//
// Any thread may use a BufferMemory or a BufferAccount, and none takes a lock. A Reservation is for
// one thread at a time. Checking for room and taking it are separate steps, so threads that claim
// at the same moment may each be granted the last of the pool.
#pragma once

#include <absl/status/status.h>

#include <algorithm>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <utility>

namespace coppice::server {

// How badly a connection needs some bytes, which decides how full the pool may be with them.
//
// For all but kOptional, a connection that holds little may fill one quarter more of the pool than
// is stated here, so that a few greedy connections cannot shut out the rest.
enum class Claim {
  // The connection can do without the bytes, or wait for them. It may fill a quarter of the pool.
  kOptional,
  // The connection cannot go on without the bytes. It may fill half of the pool.
  kNeeded,
  // The bytes are for one request or answer. It is like kNeeded, but if little else is drawn, it is
  // granted even if the message is larger than the pool.
  kMessage,
  // The bytes have already arrived, or are the result of work that is done. It is like kMessage,
  // but may fill three quarters of the pool.
  kUnderWay,
};

class BufferMemory {
 public:
  // What each connection is charged, and the part of that which it may use for buffers.
  static constexpr size_t kConnectionBytes = 52 << 10;
  static constexpr size_t kAllowanceBytes = 16 << 10;

  // The most connections whose charges leave half of `limit` for the pool.
  static constexpr size_t ConnectionsThatFit(size_t limit) { return limit / 2 / kConnectionBytes; }

  // The pool keeps half of the limit even if more connections are allowed than fit.
  BufferMemory(size_t limit, size_t max_connections)
      : limit_(limit), pool_(limit - std::min(max_connections * kConnectionBytes, limit / 2)) {}

  // How far one stream or socket may run ahead of its reader.
  size_t window_bytes() const {
    return std::clamp(limit_ / kWindowsInLimit, kMinWindowBytes, kMaxWindowBytes);
  }

  // The charges of the open connections, and what they have drawn from the pool.
  size_t used() const { return drawn() + accounts_.load() * kConnectionBytes; }

  // Whether enough is drawn that it is worth ending the calls of clients that have stalled, to get
  // their bytes back.
  bool is_in_demand() const { return drawn() > pool_ / kDemandDivisor; }

 private:
  friend class BufferAccount;

  static constexpr size_t kWindowsInLimit = 512;
  static constexpr size_t kMinWindowBytes = 64 << 10;
  static constexpr size_t kMaxWindowBytes = 2 << 20;
  // The pool is in demand once more than a sixteenth of it is drawn.
  static constexpr size_t kDemandDivisor = 16;

  size_t drawn() const { return std::max<int64_t>(drawn_.load(), 0); }

  const size_t limit_;
  const size_t pool_;
  std::atomic<size_t> accounts_{0};
  // The bytes that are drawn from the pool. This is signed because it can be below zero for a
  // moment, if one thread's return overtakes another's draw on the same account.
  std::atomic<int64_t> drawn_{0};
};

// The bytes that one connection holds. An account must outlive its reservations.
class BufferAccount {
 public:
  explicit BufferAccount(BufferMemory& memory) : memory_(memory) { ++memory_.accounts_; }
  ~BufferAccount() { --memory_.accounts_; }

  const BufferMemory& memory() const { return memory_; }

  // Whether a reservation that has `reserved` bytes would be granted `more`. It reserves nothing.
  bool MayClaim(size_t more, Claim claim, size_t reserved = 0) const;

 private:
  friend class Reservation;

  void Add(size_t bytes);
  void Remove(size_t bytes);

  BufferMemory& memory_;
  // The sum of the account's reservations, both within its allowance and past it.
  std::atomic<size_t> held_{0};
};

// A number of bytes, at first none, that are charged to an account until this is destroyed.
class Reservation {
 public:
  explicit Reservation(BufferAccount& account) : account_(&account) {}
  Reservation(Reservation&& other) noexcept
      : account_(other.account_), size_(std::exchange(other.size_, 0)) {}
  Reservation& operator=(Reservation&& other) noexcept;
  ~Reservation() { Resize(0); }

  size_t size() const { return size_; }

  // Returns false, and changes nothing, if there is no room for such a claim. Shrinking always
  // succeeds.
  [[nodiscard]] bool TryResize(size_t size, Claim claim);

  // Resizes even if there is no room. Use it to grow only for bytes that exist already, and that
  // something else bounds.
  void Resize(size_t size);

 private:
  BufferAccount* account_;
  size_t size_ = 0;
};

// The error for a request that was refused, so that nothing was done: RESOURCE_EXHAUSTED.
absl::Status NoRoomForRequest();
// The error for an answer that was dropped, whose request may have taken effect: UNAVAILABLE.
absl::Status NoRoomForAnswer();

}  // namespace coppice::server
