#include "server/grpc/call.h"

#include <algorithm>
#include <utility>

#include "server/grpc/call_slot.h"
#include "server/grpc/call_wake_handle.h"

namespace coppice::server {
namespace {

constexpr std::chrono::seconds kLongestAnonymousCall{2};

}  // namespace

GrpcCall::GrpcCall(std::shared_ptr<CallHost> host, Start start)
    : host_(std::move(host)),
      id_(start.id),
      route_(start.route),
      bearer_(std::move(start.bearer)),
      grant_(bearer_.grant()),
      own_memory_(std::move(start.memory)),
      reader_(host_->account(), start.compression,
              is_anonymous() ? kMaxAnonymousRequestBytes : kMaxRequestBytes),
      request_awaited_since_(Clock::now()),
      answers_(host_->account(), host_->unsent_answer_bytes),
      room_wait_(host_->room_last_found_at) {
  const Clock::time_point now = request_awaited_since_;
  if (start.timeout) deadline_ = now + *start.timeout;
  if (is_anonymous()) deadline_ = std::min(deadline_, now + kLongestAnonymousCall);

  if (route_.is_stream()) {
    abandoned_ = std::stop_source();
    wake_handle_ = std::make_shared<WakeHandle>(*this);
    ++Traffic::open_streams;
  }
}

GrpcCall::~GrpcCall() {
  if (route_.is_stream()) {
    wake_handle_->Detach();
    --Traffic::open_streams;
  }
}

void GrpcCall::OnData(std::string_view bytes) {
  if (!takes_requests()) return;

  absl::Status kept = KeepInput(bytes);
  if (!kept.ok()) RefuseInput(std::move(kept));
  request_awaited_since_ = Clock::now();
  Schedule();
}

void GrpcCall::OnInputEnded() {
  if (input_ == Input::kOpen) input_ = Input::kClientFinished;
  Schedule();
}

void GrpcCall::OnClosed() {
  if (lifetime_ == Lifetime::kOpen) lifetime_ = Lifetime::kClosed;
  answers_.Clear();
  if (!is_ending()) End(absl::CancelledError("the client has gone"));
  Schedule();
}

void GrpcCall::TakeOutput(size_t bytes, std::string& out) {
  answers_.Take(bytes, out);
  // Further requests, answers and pages may have been held back until the queue had room.
  const bool may_have_held_back = !slots_.empty() || !awaits_next_request();
  if (answers_.empty() && may_have_held_back && !is_ending()) Schedule();
}

const absl::Status* GrpcCall::final_status() const { return is_ending() ? &*end_status_ : nullptr; }

void GrpcCall::Schedule() {
  if (lifetime_ == Lifetime::kDone || scheduling_ == Scheduling::kScheduled) return;

  scheduling_ = Scheduling::kScheduled;
  host_->AdvanceSoon(shared_from_this());
}

void GrpcCall::Advance() {
  if (!is_ending()) EndIfTokenChanged();
  const bool has_started_request = TryStartRequest();

  // The call has counted as scheduled up to here, so that a handler that answers at once does not
  // schedule it again. Such an answer is dealt with below.
  scheduling_ = Scheduling::kIdle;
  if (has_started_request && takes_requests() && !awaits_next_request()) Schedule();

  QueueAnswers();
  EndIfIdle();
  if (is_ending()) {
    abandoned_.request_stop();
    slots_.remove_if([](const Slot& slot) { return slot.is_settled(); });
  }

  if (lifetime_ == Lifetime::kOpen) {
    Respond();
  } else if (lifetime_ == Lifetime::kClosed && unanswered_requests_ == 0) {
    lifetime_ = Lifetime::kDone;
    host_->OnCallDone(*this);
  }
}

void GrpcCall::Tick(Clock::time_point now, Clock::duration stall_timeout) {
  if (lifetime_ != Lifetime::kOpen) return;

  const bool is_late = now > deadline_;
  const bool stopped_reading = HasClientStoppedReading(now, stall_timeout);
  const bool stopped_sending = HasClientStoppedSending(now, stall_timeout);
  // A slow reader is left to find out why its call has ended, unless others need the memory.
  const bool needs_memory_back = stopped_reading && host_->account().memory().is_in_demand();

  if (is_ending() && (is_late || needs_memory_back)) {
    // The status is stuck behind answers that the client does not take, so the stream is reset.
    host_->session().Cancel(id_);
    answers_.Clear();
    response_ = Response::kComplete;
  } else if (is_late) {
    End(absl::DeadlineExceededError("the deadline has passed"));
  } else if (stopped_reading) {
    End(absl::AbortedError(
        "the client stopped reading for longer than the server's --stall-timeout"));
  } else if (stopped_sending) {
    End(absl::AbortedError(
        "the client stopped within a request for longer than the server's --stall-timeout"));
  }
  Schedule();
}

bool GrpcCall::HasClientStoppedReading(Clock::time_point now, Clock::duration stall_timeout) const {
  return !answers_.empty() && now - answers_.waiting_since() > stall_timeout;
}

// Only a pause within a request counts, and only if the server has nothing to do for the call.
bool GrpcCall::HasClientStoppedSending(Clock::time_point now, Clock::duration stall_timeout) const {
  const bool waits_for_client = slots_.empty() && answers_.empty() &&
                                scheduling_ == Scheduling::kIdle && !room_wait_.is_waiting();
  const bool is_within_request = !reader_.is_empty();
  return waits_for_client && is_within_request && now - request_awaited_since_ > stall_timeout;
}

void GrpcCall::Drain() {
  if (!route_.is_stream()) return;

  StopInput();
  input_ = Input::kDraining;
  abandoned_.request_stop();
  Schedule();
}

void GrpcCall::EndIfTokenChanged() {
  // A unary call whose handler has started cannot be taken back, so it gets its answer.
  const bool is_unary_under_way = !route_.is_stream() && started_requests_ > 0;
  if (is_anonymous() || is_unary_under_way) return;

  const std::shared_ptr<const Grant>& present_grant = bearer_.Refresh();
  if (present_grant == nullptr) {
    End(bearer_.Refusal());
  } else if (present_grant != grant_ && *present_grant != *grant_) {
    End(absl::UnavailableError("the token's rights have changed; call again"));
  }
}

// Ends the call if all of its answers are queued and it will start no further request.
void GrpcCall::EndIfIdle() {
  if (is_ending() || !slots_.empty() || takes_requests()) return;

  if (!input_error_.ok()) {
    End(input_error_);
    return;
  }

  const bool lacks_its_request = has_one_request() && started_requests_ == 0;
  const bool has_served_its_request = has_one_request() && started_requests_ > 0;
  if (input_ == Input::kDraining && !has_served_its_request) {
    End(ShuttingDown());
  } else if (lacks_its_request) {
    End(absl::InvalidArgumentError("the call has no request"));
  } else {
    End(absl::OkStatus());
  }
}

void GrpcCall::End(absl::Status status) {
  if (!is_ending()) end_status_ = std::move(status);
  StopInput();
}

bool GrpcCall::TryWaitForRoom() {
  if (!room_wait_.TryWait()) return false;

  host_->AdvanceAfterPause(shared_from_this());
  return true;
}

}  // namespace coppice::server
