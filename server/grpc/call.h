// One gRPC call: requests come in, handlers answer them, and the answers go out in the same order.
// The call takes no request while too many are unanswered or unsent, so a client that does not read
// holds a bounded amount of memory.
//
//   client -> RequestReader -> a Slot for each request -> AnswerQueue -> client
//                              (with its handler)
//
// Everything is for the connection's thread, apart from what Exchange lets handlers do. An event
// only notes what has happened and schedules Advance, which does the work. So no event can
// interrupt a handler.
//
// call.cc has the events and the life cycle, call_requests.cc the way from the client to the
// handlers, and call_answers.cc the way back.
#pragma once

#include <chrono>
#include <cstdint>
#include <list>
#include <memory>
#include <optional>
#include <stop_token>

#include "server/auth/tokens.h"
#include "server/grpc/answer_queue.h"
#include "server/grpc/call_host.h"
#include "server/grpc/call_room_wait.h"
#include "server/grpc/http2_session.h"
#include "server/grpc/request_reader.h"
#include "server/grpc/routes.h"

namespace coppice::server {

class GrpcCall final : public Http2Stream, public std::enable_shared_from_this<GrpcCall> {
 public:
  using Clock = std::chrono::steady_clock;

  // What the connection has made of the call's headers.
  struct Start {
    StreamId id;
    const Route& route;
    // If the bearer has no grant, the call is anonymous and the route must be open. An anonymous
    // caller gets one answer to one small request.
    Bearer bearer;
    Compression compression;
    std::optional<Clock::duration> timeout;
    Reservation memory;  // Of kOwnBytes.
  };

  // The memory that a call takes before it has any request or answer.
  static constexpr size_t kOwnBytes = 2560;

  GrpcCall(std::shared_ptr<CallHost> host, Start start);
  ~GrpcCall();

  StreamId id() const { return id_; }
  bool is_anonymous() const { return grant_ == nullptr; }

  // Asks the connection to run Advance soon, unless that has been asked for already.
  void Schedule();
  // Starts at most one request, queues the answers that are ready, and tells the session of them.
  void Advance();
  // Ends the call if it is late or its client has stalled. Pages that had nothing to give are asked
  // again.
  void Tick(Clock::time_point now, Clock::duration stall_timeout);
  // For shutdown. A stream drops the requests that it has not started, and ends once the others are
  // answered. A unary call is left to finish, unless its route has `may_take_long`.
  void Drain();

  void OnData(std::string_view bytes) override;
  void OnInputEnded() override;
  void OnClosed() override;
  size_t output_bytes() const override { return answers_.bytes(); }
  void TakeOutput(size_t bytes, std::string& out) override;
  const absl::Status* final_status() const override;

 private:
  struct Slot;
  class WakeHandle;

  // Input, Response and Lifetime each only move down their list, and may skip steps.

  // Whether the call takes further requests.
  enum class Input : uint8_t {
    // The client may send more.
    kOpen,
    // The client has sent its last byte. The requests that the reader has are still to be started.
    kClientFinished,
    // No further request is started: there is none, or one was refused, or the call is ending.
    kStopped,
    // As kStopped, and the server is shutting down, so the call does not wait for further pages.
    kDraining,
  };

  // How much of the response the session has been told of.
  enum class Response : uint8_t {
    kNotBegun,
    // The headers are submitted, and the session takes answers through TakeOutput.
    kBegun,
    // The session knows how the call ends, by its status or by a reset, and is told nothing more.
    kComplete,
  };

  enum class Lifetime : uint8_t {
    // The HTTP/2 stream is open.
    kOpen,
    // The stream is closed. The call lives on for as long as a handler has one of its requests.
    kClosed,
    // The connection has been told to forget the call, which is never scheduled again.
    kDone,
  };

  // Schedule leads from kIdle to kScheduled, and Advance leads back.
  enum class Scheduling : uint8_t { kIdle, kScheduled };

  // No answer is added to a queue that has this much.
  static constexpr size_t kEnoughQueuedBytes = 32 << 10;
  static constexpr size_t kMaxAnonymousRequestBytes = 1024;

  // The life cycle, in call.cc.
  void EndIfTokenChanged();
  void EndIfIdle();
  // Decides the call's status, unless it has one. The answers that are queued are still sent.
  void End(absl::Status status);
  bool HasClientStoppedReading(Clock::time_point now, Clock::duration stall_timeout) const;
  bool HasClientStoppedSending(Clock::time_point now, Clock::duration stall_timeout) const;
  // Has the call advanced again after a pause. Returns false if it has waited too long already.
  [[nodiscard]] bool TryWaitForRoom();

  // From the client to the handlers, in call_requests.cc.
  absl::Status KeepInput(std::string_view bytes);
  // Returns whether it has handed a request to a handler.
  bool TryStartRequest();
  bool MayHaveAnotherRequestInFlight() const;
  // Returns whether the reader has a whole request.
  bool TryReadRequest();
  // Returns whether the next request has to wait until there is room for its answer.
  bool WaitIfNoRoomForAnswer();
  void RunHandler(Slot& slot);
  void StopInput();
  // The call ends with the error once the earlier requests are answered.
  void RefuseInput(absl::Status error);

  // From the handlers to the client, in call_answers.cc.
  void OnSettled(Slot& slot);
  void QueueAnswers();
  // Queues the slot's next page, if it has one ready. Returns whether that was its last.
  bool QueueNextPage(Slot& slot);
  absl::StatusOr<MessageBytes> EncodePage(const Page& page) const;
  // Returns whether the call has to wait until the connection has sent the answers that it has.
  bool WaitIfAnswersAreUnsent();
  void Respond();

  bool takes_requests() const { return input_ == Input::kOpen || input_ == Input::kClientFinished; }
  // Whether no request can be started, and the input cannot end, before the client sends more.
  bool awaits_next_request() const { return input_ == Input::kOpen && reader_.is_empty(); }
  bool has_one_request() const { return !route_.method->client_streaming(); }
  bool is_ending() const { return end_status_.has_value(); }

  const std::shared_ptr<CallHost> host_;
  const StreamId id_;
  const Route& route_;
  Bearer bearer_;
  // The rights that the call began with. It ends if its token's rights change.
  const std::shared_ptr<const Grant> grant_;
  const Reservation own_memory_;
  Clock::time_point deadline_ = Clock::time_point::max();
  // Only a stream has these two. A unary call saves their allocations.
  std::stop_source abandoned_{std::nostopstate};
  std::shared_ptr<WakeHandle> wake_handle_;

  RequestReader reader_;
  size_t received_bytes_ = 0;
  // When bytes last came from the client, or it was last allowed to send more.
  Clock::time_point request_awaited_since_;
  absl::Status input_error_;  // From RefuseInput.

  // The requests that have been started and whose answers are not wholly queued, oldest first.
  std::list<Slot> slots_;
  size_t bytes_in_flight_ = 0;      // Of the requests in `slots_`.
  size_t unanswered_requests_ = 0;  // Those that their handlers still have.
  size_t started_requests_ = 0;     // Since the call began.

  AnswerQueue answers_;
  std::optional<absl::Status> end_status_;  // Once it is set, no answer is added.

  CallRoomWait room_wait_;
  Input input_ = Input::kOpen;
  Response response_ = Response::kNotBegun;
  Lifetime lifetime_ = Lifetime::kOpen;
  Scheduling scheduling_ = Scheduling::kIdle;
};

}  // namespace coppice::server
