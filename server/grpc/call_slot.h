// One request of a call, and its answer. A slot is the Exchange that the request's handler sees.
// Only GrpcCall's own files include this.
#pragma once

#include <absl/status/statusor.h>

#include <cstddef>
#include <cstdint>
#include <optional>
#include <stop_token>

#include "server/grpc/call.h"
#include "server/grpc/exchange.h"
#include "server/grpc/message_bytes.h"

namespace coppice::server {

// For an arena that is likely to hold about this much.
google::protobuf::ArenaOptions ArenaOptionsFor(size_t expected_bytes);

struct GrpcCall::Slot final : Exchange {
  // Only the connection's thread reads or writes the state.
  enum class State : uint8_t {
    // The slot belongs to the handler, which may use it on any thread. The call stays alive.
    kWithHandler,
    // The handler has left `pages` or `answer`, and the slot belongs to the call again.
    kSettled,
  };

  Slot(GrpcCall& call, MessageBytes bytes);

  Arena& arena() override;
  const Grant& grant() override { return *call.grant_; }
  bool follows_unanswered() const override { return started_behind_unanswered; }
  std::stop_token abandoned() const override { return call.abandoned_.get_token(); }
  Waker waker() override;

  void AnswerEncoded(size_t size, Encoder encode) override;
  void Stream(Pages source) override;
  void Fail(const absl::Status& error) override;

  bool is_settled() const { return state == State::kSettled; }

  GrpcCall& call;
  MessageBytes request;
  const size_t request_size;  // Parsing empties `request`, but the call goes on counting its size.
  std::optional<Arena> message_arena;  // A request that a shortcut takes seldom needs one.
  const bool started_behind_unanswered;
  const Clock::time_point started_at = Clock::now();
  State state = State::kWithHandler;
  Pages pages;
  absl::StatusOr<MessageBytes> answer;  // It counts only if there are no pages.

 private:
  // Gives the slot back to the call, which may destroy it at any time from then on.
  void Settle();
};

}  // namespace coppice::server
