// One gRPC call: requests come in, handlers answer them, and the answers go out in the same order.
// It takes no request while too many are unanswered or unsent, so a client that does not read holds
// a bounded amount of memory.
//
// All is for the connection's thread, apart from what Exchange lets handlers do. An event only
// notes what has happened and schedules Advance, which does the work. So none can interrupt a
// handler.
#pragma once

#include <asio/io_context.hpp>
#include <atomic>
#include <chrono>
#include <list>
#include <memory>
#include <optional>
#include <stop_token>

#include "server/auth/tokens.h"
#include "server/grpc/answer_queue.h"
#include "server/grpc/http2_session.h"
#include "server/grpc/request_reader.h"
#include "server/grpc/routes.h"

namespace coppice::server {

class GrpcCall;

// What a call needs of its connection.
class CallHost {
 public:
  virtual asio::io_context& io() = 0;
  virtual BufferAccount& account() = 0;
  // Not once the call's stream is closed.
  virtual Http2Session& session() = 0;
  virtual void AdvanceSoon(std::shared_ptr<GrpcCall> call) = 0;
  virtual void AdvanceAfterPause(std::shared_ptr<GrpcCall> call) = 0;
  // Its stream is closed, and its handlers have answered.
  virtual void OnCallDone(GrpcCall& call) = 0;

  std::atomic<size_t> unsent_answer_bytes{0};
  // When one of its calls that had waited for room last got some.
  std::chrono::steady_clock::time_point wait_ended_at;

 protected:
  ~CallHost() = default;
};

class GrpcCall final : public Http2Stream, public std::enable_shared_from_this<GrpcCall> {
 public:
  using Clock = std::chrono::steady_clock;

  struct Start {
    StreamId id;
    const Route& route;
    // Without a grant, the route must be open. The caller then gets one answer to one small
    // request.
    Bearer bearer;
    Compression compression;
    std::optional<Clock::duration> timeout;
    Reservation memory;  // For kOwnBytes.
  };

  // What it takes before it has any request or answer.
  static constexpr size_t kOwnBytes = 2560;

  GrpcCall(std::shared_ptr<CallHost> host, Start start);
  ~GrpcCall();

  StreamId id() const { return id_; }
  bool is_anonymous() const { return grant_ == nullptr; }

  void Advance();
  // Ends it if it is late or its client has stalled, and asks waiting pages again.
  void Tick(Clock::time_point now, Clock::duration stall_timeout);
  // A stream takes no more requests, and ends once those that it has are answered.
  void Drain();
  void Schedule();

  void OnData(std::string_view bytes) override;
  void OnInputEnded() override;
  void OnClosed() override;
  size_t TakeOutput(std::span<char> room) override;
  const absl::Status* final_status() const override;

 private:
  struct Slot;
  class WakeHandle;

  void CheckToken();
  // Returns whether it has handed a request to a handler.
  bool StartRequest();
  void Handle(Slot& slot);
  void OnSettled(Slot& slot);
  void QueueAnswers();
  // Returns whether it was the last.
  bool QueuePage(Slot& slot);
  void EndIfIdle();
  void Respond();

  bool WaitsForUnsentAnswers();
  bool WaitsForRoom();
  bool HasWaitedEnough(Clock::time_point now) const;
  void NoteProgress();
  void StopInput();
  // The call ends with it once the earlier requests are answered.
  void RefuseInput(absl::Status error);
  void End(absl::Status status);

  bool has_one_request() const { return !route_.method->client_streaming(); }

  const std::shared_ptr<CallHost> host_;
  const StreamId id_;
  const Route& route_;
  Bearer bearer_;
  const std::shared_ptr<const Grant> grant_;  // It keeps these rights, or ends.
  const Reservation own_memory_;
  Clock::time_point deadline_ = Clock::time_point::max();
  std::stop_source abandoned_{std::nostopstate};
  std::shared_ptr<WakeHandle> wake_handle_;

  RequestReader reader_;
  size_t received_bytes_ = 0;
  Clock::time_point request_awaited_since_;
  bool input_ended_ = false;
  bool takes_requests_ = true;
  absl::Status input_error_;

  std::list<Slot> slots_;  // Started, and not wholly queued.
  size_t unanswered_ = 0;
  size_t bytes_in_flight_ = 0;
  bool started_any_ = false;

  AnswerQueue answers_;
  bool response_begun_ = false;
  std::optional<absl::Status> ending_;  // Once set, no answer is added.
  bool status_given_ = false;           // To the session.

  std::optional<Clock::time_point> short_of_room_since_;
  bool scheduled_ = false;
  bool draining_ = false;
  bool closed_ = false;
  bool done_ = false;
};

}  // namespace coppice::server
