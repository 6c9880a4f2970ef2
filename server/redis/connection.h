// One client of the Redis port: reads its bytes, runs its session, and writes the replies, within
// its share of --buffer-memory. It belongs to the thread of its event loop, and lives for as long
// as something that it waits for holds it.
#pragma once

#include <atomic>
#include <chrono>
#include <cstdint>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "server/net/event_loop.h"
#include "server/net/link.h"
#include "server/net/traffic.h"
#include "server/redis/request_parser.h"
#include "server/redis/session.h"

namespace coppice::redis {

// What all connections share.
struct ConnectionContext {
  Shared shared;
  server::Traffic::Method& traffic;
  // The sessions that wait, and for which another thread may therefore still use an event loop.
  std::atomic<size_t> suspended{0};
};

class Connection final : public Session, public std::enable_shared_from_this<Connection> {
 public:
  Connection(ConnectionContext& context, server::EventLoop& loop,
             std::shared_ptr<server::Link> link);

  // Does what it can in one turn, without waiting. Whatever it waits for calls it again.
  void Advance();

 private:
  using Clock = std::chrono::steady_clock;

  // It goes through these in order, and may skip the second.
  enum class Phase : uint8_t {
    kGreeting,  // It has shown no valid token yet, and must do so by the link's first deadline.
    kServing,   // It has a deadline only while it holds memory: see UpdateStallDeadline.
    kClosing,   // The last reply is out, and the link waits for the client to close.
  };

  // The callbacks that are still to come. Any of them may be under way together.
  struct Awaited {
    bool input = false;
    bool write = false;
    bool next_turn = false;
  };

  absl::AnyInvocable<void(Task) &&> Suspend(Resumption resumption) override;
  bool HasRoomFor(size_t bytes, server::Claim claim) const override;

  // Running commands.
  bool RunCommands(Clock::time_point turn_ends);
  bool ParseSome();
  RequestParser::Result ParseOne(RequestParser::Limits limits);
  void FinishCalls();
  void AdvanceInNextTurn();

  // Input.
  void AwaitInput();
  void ReadInput();
  void FreeLargeBuffers();
  size_t NextBufferSize() const;
  bool TryResizeBuffer(size_t size);

  // Output.
  void Write(Clock::time_point turn_ends);
  void WriteWhenPossible();
  void Close();

  // Limits of time and memory.
  void NoteAuthentication();
  void UpdateStallDeadline();
  void SettleMemory();
  bool has_memory_to_spare() const;
  bool replies_are_backed_up() const;

  ConnectionContext& context_;
  server::EventLoop& loop_;
  const std::shared_ptr<server::Link> link_;
  server::Reservation buffer_memory_;
  server::Reservation session_memory_;

  std::unique_ptr<char[]> buffer_;
  size_t buffer_size_ = 0;
  std::span<char> unparsed_;     // The end of what the buffer holds.
  size_t usual_read_bytes_ = 0;  // It rises with a large read at once, and falls slowly.
  RequestParser parser_;
  std::vector<Call> parsed_;
  std::span<const Call> calls_;  // The end of `parsed_`, which has still to run.
  std::string fatal_error_;      // It is sent after their replies, and ends the connection.

  // For the metrics.
  Clock::time_point read_at_;
  size_t unreported_calls_ = 0;

  Phase phase_ = Phase::kGreeting;
  Awaited awaited_;
  bool has_stall_deadline_ = false;
  bool is_inside_run_some_ = false;
};

}  // namespace coppice::redis
