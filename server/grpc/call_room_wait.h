// Decides for how long a call waits for room in --buffer-memory. A call gives up soon if nothing
// moves on its connection, but waits longer while the connection's other waiting calls are getting
// their turns. For the connection's thread.
#pragma once

#include <algorithm>
#include <chrono>
#include <optional>

namespace coppice::server {

class CallRoomWait {
 public:
  using Clock = std::chrono::steady_clock;

  // The calls of one connection share `room_last_found_at`.
  explicit CallRoomWait(Clock::time_point& room_last_found_at)
      : room_last_found_at_(room_last_found_at) {}

  bool is_waiting() const { return waiting_since_.has_value(); }

  // Begins a wait, or goes on with the present one. Returns false once that has lasted too long.
  [[nodiscard]] bool TryWait() {
    const Clock::time_point now = Clock::now();
    if (!waiting_since_) waiting_since_ = now;
    return !HasWaitedTooLong(now);
  }

  // Ends the wait, if there is one, because the call has made progress. A call that went on only
  // because it had waited too long has found no room, so it gives the others no more time.
  void NoteProgress() {
    if (!waiting_since_) return;

    const Clock::time_point now = Clock::now();
    if (!HasWaitedTooLong(now)) room_last_found_at_ = now;
    waiting_since_.reset();
  }

 private:
  // The limit while no waiting call of the connection finds room.
  static constexpr std::chrono::seconds kLongestWaitInVain{1};
  // The limit even if the others do find room.
  static constexpr std::chrono::seconds kLongestWait{10};

  bool HasWaitedTooLong(Clock::time_point now) const {
    const Clock::time_point in_vain_since = std::max(*waiting_since_, room_last_found_at_);
    return now - in_vain_since > kLongestWaitInVain || now - *waiting_since_ > kLongestWait;
  }

  Clock::time_point& room_last_found_at_;
  std::optional<Clock::time_point> waiting_since_;
};

}  // namespace coppice::server
