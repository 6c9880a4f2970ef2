#include "server/net/buffer_memory.h"

#include <algorithm>

namespace coppice::server {
namespace {

constexpr size_t kFairShareBytes = 4 << 20;
// What the largest request takes while it is inflated or parsed.
constexpr size_t kLargestMessageBytes = 50 << 20;

// Of the bytes that a connection holds, returns how many are drawn from the pool.
size_t PastAllowance(size_t held) { return held - std::min(held, BufferMemory::kAllowanceBytes); }

// A connection holds little if it has no more than a fair share, nor than an eighth of the pool.
bool HoldsLittle(size_t held, size_t pool) { return held <= std::min(kFairShareBytes, pool / 8); }

// How many quarters of the pool may be drawn, once a connection that holds `held` has its claim.
size_t QuartersAllowed(Claim claim, size_t held, size_t pool) {
  if (claim == Claim::kOptional) return 1;
  const size_t quarters = claim == Claim::kUnderWay ? 3 : 2;
  return HoldsLittle(held, pool) ? quarters + 1 : quarters;
}

}  // namespace

bool BufferAccount::MayClaim(size_t more, Claim claim, size_t reserved) const {
  const size_t held = held_.load();
  if (held + more <= BufferMemory::kAllowanceBytes) return true;

  const size_t pool = memory_.pool_;
  const size_t drawn = memory_.drawn();
  if (drawn + more <= pool / 4 * QuartersAllowed(claim, held, pool)) return true;

  // One message may overdraw the pool, as long as all else takes no more than a third of it.
  // Otherwise a small pool would refuse a large message for ever.
  const bool is_for_one_message = claim == Claim::kMessage || claim == Claim::kUnderWay;
  if (!is_for_one_message || reserved + more > kLargestMessageBytes) return false;
  const size_t drawn_by_others = drawn - std::min(drawn, reserved);
  return drawn_by_others <= pool / 3;
}

void BufferAccount::Add(size_t bytes) {
  const size_t before = held_.fetch_add(bytes);
  const size_t drawn = PastAllowance(before + bytes) - PastAllowance(before);
  if (drawn > 0) memory_.drawn_ += drawn;
}

void BufferAccount::Remove(size_t bytes) {
  const size_t before = held_.fetch_sub(bytes);
  const size_t returned = PastAllowance(before) - PastAllowance(before - bytes);
  if (returned > 0) memory_.drawn_ -= returned;
}

Reservation& Reservation::operator=(Reservation&& other) noexcept {
  Resize(0);
  account_ = other.account_;
  size_ = std::exchange(other.size_, 0);
  return *this;
}

bool Reservation::TryResize(size_t size, Claim claim) {
  if (size > size_ && !account_->MayClaim(size - size_, claim, size_)) return false;
  Resize(size);
  return true;
}

void Reservation::Resize(size_t size) {
  if (size > size_) account_->Add(size - size_);
  if (size < size_) account_->Remove(size_ - size);
  size_ = size;
}

absl::Status NoRoomForRequest() {
  return absl::ResourceExhaustedError(
      "the request does not fit in --buffer-memory beside those under way; try again later");
}

absl::Status NoRoomForAnswer() {
  return absl::UnavailableError(
      "the answer was dropped, since requests and unread answers fill --buffer-memory");
}

}  // namespace coppice::server
