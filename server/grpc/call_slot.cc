#include "server/grpc/call_slot.h"

#include <algorithm>
#include <utility>

#include "server/grpc/call_wake_handle.h"

namespace coppice::server {

google::protobuf::ArenaOptions ArenaOptionsFor(size_t expected_bytes) {
  constexpr size_t kMinFirstBlockBytes = 1 << 10;
  constexpr size_t kMaxFirstBlockBytes = 16 << 10;
  constexpr size_t kMaxBlockBytes = 256 << 10;

  google::protobuf::ArenaOptions options;
  options.start_block_size = std::clamp(expected_bytes, kMinFirstBlockBytes, kMaxFirstBlockBytes);
  options.max_block_size = kMaxBlockBytes;
  return options;
}

GrpcCall::Slot::Slot(GrpcCall& call, MessageBytes bytes)
    : call(call),
      request(std::move(bytes)),
      request_size(request.size),
      started_behind_unanswered(call.unanswered_requests_ > 0) {}

Arena& GrpcCall::Slot::arena() {
  if (!message_arena) message_arena.emplace(ArenaOptionsFor(2 * request_size));
  return *message_arena;
}

Waker GrpcCall::Slot::waker() {
  return [handle = call.wake_handle_] { handle->Wake(); };
}

void GrpcCall::Slot::AnswerEncoded(size_t size, Encoder encode) {
  answer = call.answers_.Encode(size, encode);
  Settle();
}

void GrpcCall::Slot::Stream(Pages source) {
  pages = std::move(source);
  Settle();
}

void GrpcCall::Slot::Fail(const absl::Status& error) {
  answer = error;
  Settle();
}

void GrpcCall::Slot::Settle() {
  Traffic::Method& traffic = *call.route_.traffic;
  traffic.answered.AddSince(started_at);
  if (!pages && !answer.ok()) ++traffic.failed;

  EventLoop& loop = call.host_->loop();
  if (loop.is_this_thread()) {
    call.OnSettled(*this);
  } else {
    loop.Post([this] { call.OnSettled(*this); });
  }
}

}  // namespace coppice::server
