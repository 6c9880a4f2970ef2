// One client of the Redis port: reads its bytes, runs its session, and writes the replies, within
// its share of --buffer-memory. For the thread of its io_context.
#pragma once

#include <asio/io_context.hpp>
#include <atomic>
#include <chrono>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "server/net/link.h"
#include "server/net/traffic.h"
#include "server/redis/session.h"

namespace coppice::redis {

// What all connections have.
struct Common {
  Shared shared;
  server::Traffic::Method& traffic;
  std::atomic<size_t> suspended{0};
};

class Connection final : public Session, public std::enable_shared_from_this<Connection> {
 public:
  Connection(Common& common, asio::io_context& io, std::shared_ptr<server::Link> link);

  // Does what it can in one turn, without waiting. Whatever it waits for calls it again.
  void Advance();

 private:
  using Clock = std::chrono::steady_clock;

  absl::AnyInvocable<void(Task) &&> Suspend(bool slow) override;
  bool HasRoomFor(size_t bytes, server::Claim claim) const override;

  // Returns whether commands are left that could run now.
  bool RunCommands(Clock::time_point turn_ends);
  bool ParseSome();
  void Read();
  void FreeLargeBuffers();
  size_t NextBufferSize() const;
  bool TryResizeBuffer(size_t size);
  void Write(Clock::time_point turn_ends);
  void AdvanceLater();
  void Leave();

  void NoteWhoItIs();
  void UpdateDeadline();
  void SettleMemory();
  bool has_memory_to_spare() const;
  bool replies_are_backed_up() const;

  Common& common_;
  asio::io_context& io_;
  const std::shared_ptr<server::Link> link_;
  server::Reservation buffer_memory_;
  server::Reservation session_memory_;

  std::unique_ptr<char[]> buffer_;
  size_t buffer_size_ = 0;
  std::span<char> unparsed_;
  size_t last_read_bytes_ = 0;
  RequestParser parser_;
  std::vector<Call> parsed_;
  std::span<const Call> calls_;  // Those that have still to run.
  std::string fatal_error_;      // Comes after their replies.

  Clock::time_point read_at_;
  size_t unreported_calls_ = 0;
  bool advancing_ = false;
  bool advance_is_posted_ = false;
  bool reading_ = false;
  bool writing_ = false;
  bool has_deadline_ = false;
  bool greeted_ = false;  // It has had a valid token, if one is needed.
  bool left_ = false;
};

}  // namespace coppice::redis
