// The part of GrpcCall that takes requests from the client and hands them to their handler.
#include <utility>

#include "scheduler/out_of_memory.h"
#include "server/grpc/call.h"
#include "server/grpc/call_slot.h"
#include "server/grpc/request_parsing.h"

namespace coppice::server {
namespace {

// A call starts no further request while it has this many, or this much, in flight.
constexpr size_t kMaxRequestsInFlight = 16;
constexpr size_t kMaxBytesInFlight = kMaxRequestBytes;

}  // namespace

absl::Status GrpcCall::KeepInput(std::string_view bytes) {
  received_bytes_ += bytes.size();
  if (is_anonymous() && received_bytes_ > kPrefixBytes + kMaxAnonymousRequestBytes) {
    return bearer_.Refusal();
  }
  return RefuseIfOutOfMemory([&] { return reader_.Append(bytes, bytes_in_flight_); });
}

bool GrpcCall::TryStartRequest() {
  if (!takes_requests() || !MayHaveAnotherRequestInFlight()) return false;
  if (!TryReadRequest()) return false;
  if (WaitIfNoRoomForAnswer()) return false;

  absl::StatusOr<MessageBytes> request = reader_.TakeRequest();
  if (!request.ok()) {
    RefuseInput(request.status());
    return false;
  }
  if (has_one_request()) StopInput();

  Slot& slot = slots_.emplace_back(*this, *std::move(request));
  ++unanswered_requests_;
  ++started_requests_;
  bytes_in_flight_ += slot.request_size;
  room_wait_.NoteProgress();

  RunHandler(slot);
  return true;
}

bool GrpcCall::MayHaveAnotherRequestInFlight() const {
  return slots_.size() < kMaxRequestsInFlight && bytes_in_flight_ < kMaxBytesInFlight;
}

bool GrpcCall::TryReadRequest() {
  const absl::StatusOr<RequestReader::State> state = reader_.Advance();

  // The client may send as many bytes again as have gone into requests.
  const size_t consumed_bytes = reader_.TakeConsumedBytes();
  if (consumed_bytes > 0 && input_ == Input::kOpen) {
    host_->session().Consume(id_, consumed_bytes);
    request_awaited_since_ = Clock::now();
    room_wait_.NoteProgress();
  }

  if (!state.ok()) {
    RefuseInput(state.status());
    return false;
  }
  switch (*state) {
    case RequestReader::State::kNeedsBytes:
      if (input_ == Input::kOpen) return false;
      if (reader_.is_empty()) {
        StopInput();
      } else {
        RefuseInput(absl::InvalidArgumentError("the call ends within a request"));
      }
      return false;

    case RequestReader::State::kNeedsRoom:
      // The call's own earlier requests will make room, and then it is advanced again.
      if (!slots_.empty()) return false;
      if (!TryWaitForRoom()) RefuseInput(NoRoomForRequest());
      return false;

    case RequestReader::State::kHasRequest:
      break;
  }
  return true;
}

bool GrpcCall::WaitIfNoRoomForAnswer() {
  if (slots_.empty()) return WaitIfAnswersAreUnsent();

  // While the client is behind with its reading, the call works ahead only if memory is plentiful.
  // It needs no pause, since it is advanced again when the client has emptied the queue.
  const bool client_is_behind = answers_.bytes() >= kEnoughQueuedBytes;
  return client_is_behind && !host_->account().MayClaim(kMaxAnswerBytes, Claim::kOptional);
}

void GrpcCall::RunHandler(Slot& slot) {
  if (slot.started_at > deadline_) {
    slot.Fail(absl::DeadlineExceededError("the deadline passed before the work"));
    return;
  }

  if (route_.shortcut && !is_anonymous()) {
    const bool is_handled = route_.shortcut(slot.request.view(), slot);
    if (is_handled) return;
  }

  const absl::StatusOr<const Message*> request = RefuseIfOutOfMemory(
      [&] { return ParseRequest(*route_.request_prototype, slot.request, slot.arena()); });
  absl::Status allowed = request.status();
  if (allowed.ok() && !route_.is_open) allowed = route_.rule(*grant_, **request);
  if (!allowed.ok()) {
    StopInput();
    slot.Fail(allowed);
    return;
  }

  route_.handler(**request, slot);
}

void GrpcCall::StopInput() {
  if (takes_requests()) input_ = Input::kStopped;
  reader_.Clear();
}

void GrpcCall::RefuseInput(absl::Status error) {
  ++route_.traffic->failed;
  input_error_ = std::move(error);
  StopInput();
}

}  // namespace coppice::server
