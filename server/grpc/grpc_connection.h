// One client of the gRPC port. The connection moves bytes between its link and its HTTP/2 session,
// and advances its calls. It is for the one thread that serves it.
//
// It works in turns. A turn advances the calls that are scheduled, writes what they have to send,
// and then waits for input. A turn is short, so that the thread's other connections get theirs.
//
// Its calls and the completions that it waits for keep it alive. So after it is closed, it lives on
// until its handlers have answered.
#pragma once

#include <absl/container/flat_hash_map.h>
#include <absl/container/flat_hash_set.h>

#include <deque>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "server/grpc/call.h"
#include "server/grpc/call_host.h"
#include "server/grpc/grpc_thread.h"
#include "server/net/link.h"

namespace coppice::server {

// What is the same for all connections of the port.
struct GrpcSettings {
  const Tokens& tokens;
  std::chrono::nanoseconds stall_timeout;
  absl::flat_hash_map<std::string_view, const Route*> routes_by_path;
};

class GrpcConnection final : public CallHost,
                             public Http2Session::Owner,
                             public std::enable_shared_from_this<GrpcConnection> {
 public:
  GrpcConnection(const GrpcSettings& settings, GrpcThread& thread, std::shared_ptr<Link> link);
  ~GrpcConnection();

  void Start();
  // Lets each call check its deadline and whether its client has stalled.
  void Tick(GrpcCall::Clock::time_point now);
  // Drains the calls, and asks the client to open no more and to hang up after the last.
  void Drain();
  // Closes the link at once, which cancels the calls. It may be called more than once.
  void Close();

 private:
  using Clock = GrpcCall::Clock;

  EventLoop& loop() override { return thread_.loop; }
  BufferAccount& account() override { return *account_; }
  Http2Session& session() override { return *session_; }
  void AdvanceSoon(std::shared_ptr<GrpcCall> call) override;
  void AdvanceAfterPause(std::shared_ptr<GrpcCall> call) override;
  void OnCallDone(GrpcCall& call) override;
  void ResumePausedCalls();

  // The admission of new calls, in grpc_connection_admission.cc.
  Http2Stream* OnRequest(StreamId id, const RequestHead& head) override;
  absl::StatusOr<GrpcCall::Start> Admit(StreamId id, const Route& route, const RequestHead& head);

  void TakeTurnSoon();
  void TakeTurn();
  // Returns whether the turn has time left.
  bool AdvanceScheduledCalls(Clock::time_point turn_ends);
  void CloseOrAwaitInput();
  bool TryChargeSessionMemory();

  void AwaitInput();
  void OnReadable();
  void NoteInputAfterGreeting();

  // Writes the frames that the session has ready. Returns whether it has stopped for lack of time.
  bool WriteFrames(Clock::time_point turn_ends);
  // Writes `unsent_` from the offset on, whenever the socket takes more.
  void WriteUnsent(size_t offset);
  void OnUnsentWritten(size_t offset, size_t written);

  // Cancels the calls, destroys the session and gives up the link, which the caller must close.
  std::shared_ptr<Link> Detach();
  bool is_closed() const { return link_ == nullptr; }

  const GrpcSettings& settings_;
  GrpcThread& thread_;
  const std::shared_ptr<BufferAccount> account_;
  Reservation session_memory_;
  // Both are null once the connection is closed.
  std::shared_ptr<Link> link_;
  std::unique_ptr<Http2Session> session_;

  absl::flat_hash_map<StreamId, std::shared_ptr<GrpcCall>> calls_;
  size_t anonymous_calls_ = 0;
  std::deque<std::shared_ptr<GrpcCall>> scheduled_calls_;
  absl::flat_hash_set<std::shared_ptr<GrpcCall>> paused_calls_;  // They wait for memory.
  std::optional<EventLoop::TimerId> pause_timer_;

  // What the socket has not taken yet. No further frames are made until it has.
  std::string unsent_;
  // Whether answers have been sent since the paused calls were last resumed on that account.
  bool has_sent_answers_ = false;

  // These three are independent. For example, input can start a turn while another is posted.
  bool is_awaiting_input_ = false;
  bool is_in_turn_ = false;
  bool is_turn_posted_ = false;

  // The link closes itself unless the client's first frame comes within kGreetingTime.
  bool has_greeting_deadline_ = true;
  // Whether the client has shown a valid token, or needs none. Until then it gets little memory.
  bool is_client_known_ = false;
};

}  // namespace coppice::server
