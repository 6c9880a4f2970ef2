#include "server/grpc/call.h"

#include <algorithm>
#include <asio/post.hpp>
#include <mutex>
#include <utility>

#include "scheduler/out_of_memory.h"
#include "server/grpc/request_parsing.h"

namespace coppice::server {
namespace {

using namespace std::chrono_literals;

constexpr size_t kMaxRequestsInFlight = 16;
constexpr size_t kMaxBytesInFlight = kMaxRequestBytes;
// No answer is added to a queue that has this much.
constexpr size_t kEnoughQueuedBytes = 32 << 10;
constexpr size_t kLargestAnswerBytes = 4 << 20;
// A call waits longer for room while the others that wait on its connection are getting their
// turns.
constexpr auto kLongestWaitInVain = 1s;
constexpr auto kLongestWaitForRoom = 10s;

constexpr size_t kMaxAnonymousRequestBytes = 1024;
constexpr auto kLongestAnonymousCall = 2s;

google::protobuf::ArenaOptions ArenaFor(size_t expected_bytes) {
  google::protobuf::ArenaOptions options;
  options.start_block_size = std::clamp<size_t>(expected_bytes, 1 << 10, 16 << 10);
  options.max_block_size = 256 << 10;
  return options;
}

}  // namespace

// Lets any thread schedule a call, for as long as that lives.
class GrpcCall::WakeHandle : public std::enable_shared_from_this<WakeHandle> {
 public:
  explicit WakeHandle(GrpcCall& call) : call_(&call) {}

  void Wake() {
    const std::lock_guard lock(mutex_);
    if (call_ == nullptr || std::exchange(posted_, true)) return;
    asio::post(call_->host_->io(), [self = shared_from_this()] { self->ScheduleCall(); });
  }

  void Detach() {
    const std::lock_guard lock(mutex_);
    call_ = nullptr;
  }

 private:
  void ScheduleCall() {
    const std::lock_guard lock(mutex_);
    posted_ = false;
    if (call_ != nullptr) call_->Schedule();
  }

  std::mutex mutex_;
  GrpcCall* call_;
  bool posted_ = false;
};

// One request and its answer. Until it is settled it belongs to the handler, and the call lives.
struct GrpcCall::Slot final : Exchange {
  Slot(GrpcCall& call, MessageBytes bytes)
      : call(call),
        request(std::move(bytes)),
        request_size(request.size),
        memory(ArenaFor(2 * request_size)),
        follows(call.unanswered_ > 0) {}

  Arena& arena() override { return memory; }
  const Grant& grant() override { return *call.grant_; }
  bool follows_unanswered() const override { return follows; }
  std::stop_token abandoned() const override { return call.abandoned_.get_token(); }
  Waker waker() override {
    return [handle = call.wake_handle_] { handle->Wake(); };
  }

  void AnswerEncoded(size_t size, Encoder encode) override {
    answer = call.answers_.Encode(size, encode);
    Settle();
  }
  void Stream(Pages source) override {
    pages = std::move(source);
    Settle();
  }
  void Fail(const absl::Status& error) override {
    answer = error;
    Settle();
  }

  void Settle() {
    call.route_.traffic->answered.AddSince(started_at);
    if (!pages && !answer.ok()) ++call.route_.traffic->failed;
    asio::io_context& io = call.host_->io();
    if (io.get_executor().running_in_this_thread()) {
      call.OnSettled(*this);
    } else {
      asio::post(io, [this] { call.OnSettled(*this); });
    }
  }

  GrpcCall& call;
  MessageBytes request;
  const size_t request_size;
  Arena memory;
  const bool follows;
  const Clock::time_point started_at = Clock::now();
  bool settled = false;
  Pages pages;
  absl::StatusOr<MessageBytes> answer;  // If there are no pages.
};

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
      answers_(host_->account(), host_->unsent_answer_bytes) {
  if (start.timeout) deadline_ = request_awaited_since_ + *start.timeout;
  if (is_anonymous())
    deadline_ = std::min(deadline_, request_awaited_since_ + kLongestAnonymousCall);
  if (route_.is_stream()) {
    abandoned_ = std::stop_source();
    wake_handle_ = std::make_shared<WakeHandle>(*this);
    ++Traffic::open_streams;
  }
}

GrpcCall::~GrpcCall() {
  if (!route_.is_stream()) return;
  wake_handle_->Detach();
  --Traffic::open_streams;
}

void GrpcCall::OnData(std::string_view bytes) {
  if (!takes_requests_) return;
  received_bytes_ += bytes.size();
  const auto append = [&] { return reader_.Append(bytes, bytes_in_flight_); };
  if (is_anonymous() && received_bytes_ > kPrefixBytes + kMaxAnonymousRequestBytes) {
    RefuseInput(bearer_.Refusal());
  } else if (absl::Status kept = RefuseIfOutOfMemory(append); !kept.ok()) {
    RefuseInput(std::move(kept));
  }
  request_awaited_since_ = Clock::now();
  Schedule();
}

void GrpcCall::OnInputEnded() {
  input_ended_ = true;
  Schedule();
}

void GrpcCall::OnClosed() {
  closed_ = true;
  answers_.Clear();
  if (!ending_) End(absl::CancelledError("the client has gone"));
  Schedule();
}

size_t GrpcCall::TakeOutput(std::span<char> room) {
  const size_t taken = answers_.Take(room);
  if (taken > 0 && answers_.empty() && !ending_) Schedule();
  return taken;
}

const absl::Status* GrpcCall::final_status() const {
  return ending_ && answers_.empty() ? &*ending_ : nullptr;
}

void GrpcCall::OnSettled(Slot& slot) {
  slot.settled = true;
  --unanswered_;
  Schedule();
}

void GrpcCall::Schedule() {
  if (!done_ && !std::exchange(scheduled_, true)) host_->AdvanceSoon(shared_from_this());
}

void GrpcCall::Tick(Clock::time_point now, Clock::duration stall_timeout) {
  if (closed_) return;
  const bool is_late = now > deadline_;
  const bool stopped_reading = !answers_.empty() && now - answers_.waiting_since() > stall_timeout;
  const bool waits_for_client =
      slots_.empty() && answers_.empty() && !scheduled_ && !short_of_room_since_;
  const bool stopped_sending =
      waits_for_client && !reader_.is_empty() && now - request_awaited_since_ > stall_timeout;
  // A slow reader is left to find out why its call has ended, unless others need the memory.
  const bool needs_memory_back = stopped_reading && host_->account().memory().is_in_demand();
  if (ending_ && (is_late || needs_memory_back)) {
    host_->session().Cancel(id_);
    answers_.Clear();
    status_given_ = true;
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

void GrpcCall::Drain() {
  if (!route_.is_stream()) return;
  draining_ = true;
  StopInput();
  abandoned_.request_stop();
  Schedule();
}

void GrpcCall::Advance() {
  if (!ending_) CheckToken();
  const bool started = StartRequest();
  // Not before, since what the handler has done at once is dealt with below.
  scheduled_ = false;
  if (started && takes_requests_) Schedule();

  QueueAnswers();
  if (!ending_ && slots_.empty()) EndIfIdle();
  if (ending_) {
    abandoned_.request_stop();
    slots_.remove_if([](const Slot& slot) { return slot.settled; });
  }
  if (!closed_) {
    Respond();
  } else if (unanswered_ == 0 && !std::exchange(done_, true)) {
    host_->OnCallDone(*this);
  }
}

void GrpcCall::CheckToken() {
  const bool is_past_recall = !route_.is_stream() && started_any_;
  if (is_anonymous() || is_past_recall) return;
  const std::shared_ptr<const Grant>& grant = bearer_.Refresh();
  if (grant == nullptr) {
    End(bearer_.Refusal());
  } else if (grant != grant_ && *grant != *grant_) {
    End(absl::UnavailableError("the token's rights have changed; call again"));
  }
}

bool GrpcCall::StartRequest() {
  using State = RequestReader::State;
  if (!takes_requests_ || slots_.size() >= kMaxRequestsInFlight ||
      bytes_in_flight_ >= kMaxBytesInFlight) {
    return false;
  }
  const absl::StatusOr<State> state = reader_.Advance();
  if (const size_t consumed = reader_.TakeConsumed(); consumed > 0 && !input_ended_) {
    host_->session().Consume(id_, consumed);
    request_awaited_since_ = Clock::now();
    NoteProgress();
  }
  if (!state.ok()) {
    RefuseInput(state.status());
    return false;
  }
  switch (*state) {
    case State::kNeedsBytes:
      if (input_ended_ && !reader_.is_empty())
        RefuseInput(absl::InvalidArgumentError("the call ends within a request"));
      if (input_ended_) StopInput();
      return false;
    case State::kNeedsRoom:
      // Its own earlier requests will make room, and then it is advanced again.
      if (slots_.empty() && !WaitsForRoom()) RefuseInput(NoRoomForRequest());
      return false;
    case State::kHasRequest:
      break;
  }
  if (slots_.empty() && WaitsForUnsentAnswers()) return false;
  if (!slots_.empty() && answers_.bytes() >= kEnoughQueuedBytes &&
      !host_->account().MayClaim(kLargestAnswerBytes, Claim::kOptional)) {
    return false;
  }

  absl::StatusOr<MessageBytes> request = reader_.TakeRequest();
  if (!request.ok()) {
    RefuseInput(request.status());
    return false;
  }
  if (has_one_request()) StopInput();
  Slot& slot = slots_.emplace_back(*this, *std::move(request));
  ++unanswered_;
  bytes_in_flight_ += slot.request_size;
  started_any_ = true;
  NoteProgress();
  Handle(slot);
  return true;
}

void GrpcCall::Handle(Slot& slot) {
  if (slot.started_at > deadline_) {
    slot.Fail(absl::DeadlineExceededError("the deadline passed before the work"));
    return;
  }
  if (route_.shortcut && !is_anonymous() && route_.shortcut(slot.request.view(), slot)) return;
  const absl::StatusOr<const Message*> request = RefuseIfOutOfMemory(
      [&] { return ParseRequest(*route_.request_prototype, slot.request, slot.memory); });
  absl::Status allowed = request.status();
  if (allowed.ok() && !route_.is_open) allowed = route_.rule(*grant_, **request);
  if (allowed.ok()) {
    route_.handler(**request, slot);
  } else {
    StopInput();
    slot.Fail(allowed);
  }
}

void GrpcCall::QueueAnswers() {
  while (!ending_ && !slots_.empty() && slots_.front().settled &&
         answers_.bytes() < kEnoughQueuedBytes) {
    Slot& slot = slots_.front();
    if (slot.pages) {
      if (!QueuePage(slot)) return;
    } else if (slot.answer.ok()) {
      answers_.Push(*std::move(slot.answer));
    } else {
      End(slot.answer.status());
    }
    bytes_in_flight_ -= slot.request_size;
    slots_.pop_front();
  }
}

bool GrpcCall::QueuePage(Slot& slot) {
  if (WaitsForUnsentAnswers()) return false;
  NoteProgress();
  Arena arena(ArenaFor(kPageBytes));
  const Page page = slot.pages(arena);
  if (!page.error.ok()) {
    End(page.error);
    return false;
  }
  if (page.message == nullptr) {
    if (draining_) End(ShuttingDown());
    return false;
  }
  const std::string_view fields = page.encoded_fields;
  absl::StatusOr<MessageBytes> answer =
      answers_.Encode(fields.size() + page.message->ByteSizeLong(), [&](uint8_t* out) {
        WriteMeasured(*page.message,
                      out + fields.copy(reinterpret_cast<char*>(out), fields.size()));
      });
  if (!answer.ok()) {
    End(answer.status());
    return false;
  }
  answers_.Push(*std::move(answer));
  if (is_anonymous() && !page.last)
    End(absl::UnauthenticatedError("the server needs a token to keep a stream open"));
  return page.last;
}

void GrpcCall::EndIfIdle() {
  if (takes_requests_) return;
  if (!input_error_.ok()) {
    End(input_error_);
  } else if (has_one_request() && started_any_) {
    End(absl::OkStatus());
  } else if (draining_) {
    End(ShuttingDown());
  } else {
    End(has_one_request() ? absl::InvalidArgumentError("the call has no request")
                          : absl::OkStatus());
  }
}

void GrpcCall::Respond() {
  if (status_given_ || (answers_.empty() && !ending_)) return;
  Http2Session& session = host_->session();
  if (response_begun_) {
    session.ResumeResponse(id_);
  } else if (answers_.empty()) {
    session.RespondWithStatus(id_, *ending_);
  } else {
    session.BeginResponse(id_);
    response_begun_ = true;
  }
  status_given_ = ending_.has_value();
}

// While memory is short, a connection makes its next answer only when the last has gone. That may
// belong to a stream that its client has paused, so a few such streams must not count as a
// shortage.
bool GrpcCall::WaitsForUnsentAnswers() {
  return host_->unsent_answer_bytes >= BufferMemory::kAllowanceBytes / 2 &&
         !host_->account().MayClaim(kPageBytes, Claim::kOptional) && WaitsForRoom();
}

// False once it has waited long enough.
bool GrpcCall::WaitsForRoom() {
  const Clock::time_point now = Clock::now();
  if (!short_of_room_since_) short_of_room_since_ = now;
  if (HasWaitedEnough(now)) return false;
  host_->AdvanceAfterPause(shared_from_this());
  return true;
}

bool GrpcCall::HasWaitedEnough(Clock::time_point now) const {
  const Clock::time_point in_vain_since = std::max(*short_of_room_since_, host_->wait_ended_at);
  return now - in_vain_since > kLongestWaitInVain ||
         now - *short_of_room_since_ > kLongestWaitForRoom;
}

void GrpcCall::NoteProgress() {
  if (!short_of_room_since_) return;
  const Clock::time_point now = Clock::now();
  if (!HasWaitedEnough(now)) host_->wait_ended_at = now;
  short_of_room_since_.reset();
}

void GrpcCall::StopInput() {
  takes_requests_ = false;
  reader_.Clear();
}

void GrpcCall::RefuseInput(absl::Status error) {
  ++route_.traffic->failed;
  input_error_ = std::move(error);
  StopInput();
}

void GrpcCall::End(absl::Status status) {
  if (!ending_) ending_ = std::move(status);
  StopInput();
}

}  // namespace coppice::server
