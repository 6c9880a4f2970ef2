#include "server/grpc/grpc_connection.h"

#include <algorithm>
#include <utility>

namespace coppice::server {
namespace {

// After this long, the thread's other connections get their turn.
constexpr std::chrono::milliseconds kTurnTime{2};
// A call that waits for memory tries again this often.
constexpr std::chrono::milliseconds kPauseForRoom{5};

// Frames are gathered into writes of about this size. The connection has to keep what the socket
// does not take, so it makes large writes only while memory is plentiful.
constexpr size_t kLargeWriteBytes = 256 << 10;
constexpr size_t kSmallWriteBytes = 4 << 10;
// A client that does not read is not read either, once so many frames wait for it.
constexpr size_t kMaxQueuedFrames = 256;

// What a new session takes. BufferMemory::kConnectionBytes covers it, so it is not charged again.
constexpr size_t kNewSessionBytes = 28 << 10;
// A client that is not known is disconnected if its session grows by more than this.
constexpr size_t kMaxUnknownClientBytes = 64 << 10;

// A table of calls that has grown past this gives its memory back when it is empty.
constexpr size_t kMaxIdleCallTableCapacity = 64;

}  // namespace

GrpcConnection::GrpcConnection(const GrpcSettings& settings, GrpcThread& thread,
                               std::shared_ptr<Link> link)
    : settings_(settings),
      thread_(thread),
      account_(link->account()),
      session_memory_(*account_),
      link_(std::move(link)),
      session_(Http2Session::Create(*this, account_->memory().window_bytes())) {
  thread_.connections.insert(this);
  ++thread_.open_links;
}

GrpcConnection::~GrpcConnection() { thread_.connections.erase(this); }

void GrpcConnection::Start() {
  if (session_ == nullptr || thread_.draining) {
    Close();
  } else {
    TakeTurn();
  }
}

void GrpcConnection::Tick(Clock::time_point now) {
  for (const auto& [id, call] : calls_) call->Tick(now, settings_.stall_timeout);
}

void GrpcConnection::Drain() {
  if (session_ == nullptr) return;

  session_->GoAway();
  for (const auto& [id, call] : calls_) call->Drain();
  TakeTurnSoon();
}

void GrpcConnection::Close() {
  if (is_closed()) return;

  Detach()->Close();
  --thread_.open_links;
}

std::shared_ptr<Link> GrpcConnection::Detach() {
  for (const auto& [id, call] : calls_) call->OnClosed();
  paused_calls_.clear();
  session_.reset();
  return std::move(link_);
}

void GrpcConnection::AdvanceSoon(std::shared_ptr<GrpcCall> call) {
  scheduled_calls_.push_back(std::move(call));
  TakeTurnSoon();
}

void GrpcConnection::AdvanceAfterPause(std::shared_ptr<GrpcCall> call) {
  const bool is_pause_under_way = !paused_calls_.empty();
  paused_calls_.insert(std::move(call));
  if (is_pause_under_way) return;

  if (pause_timer_) loop().Cancel(*pause_timer_);
  pause_timer_ =
      loop().RunAfter(kPauseForRoom, [self = shared_from_this()] { self->ResumePausedCalls(); });
}

void GrpcConnection::ResumePausedCalls() {
  const auto calls = std::exchange(paused_calls_, {});
  for (const std::shared_ptr<GrpcCall>& call : calls) call->Schedule();
}

void GrpcConnection::OnCallDone(GrpcCall& call) {
  if (call.is_anonymous()) --anonymous_calls_;
  calls_.erase(call.id());
  if (calls_.empty() && calls_.capacity() > kMaxIdleCallTableCapacity) calls_.rehash(0);
  --thread_.calls;
}

// The turn is posted rather than taken at once, so that all the answers that come before it share
// one write.
void GrpcConnection::TakeTurnSoon() {
  if (is_in_turn_ || is_turn_posted_) return;

  is_turn_posted_ = true;
  loop().Post([self = shared_from_this()] {
    self->is_turn_posted_ = false;
    self->TakeTurn();
  });
}

void GrpcConnection::TakeTurn() {
  is_in_turn_ = true;
  const Clock::time_point turn_ends = Clock::now() + kTurnTime;

  // Writing can schedule calls again, because it empties their queues.
  bool has_time = true;
  bool has_more_to_write = false;
  do {
    has_time = AdvanceScheduledCalls(turn_ends);
    has_more_to_write = WriteFrames(turn_ends);
    if (unsent_answer_bytes == 0 && has_sent_answers_) {
      has_sent_answers_ = false;
      ResumePausedCalls();
    }
  } while (!scheduled_calls_.empty() && has_time);
  is_in_turn_ = false;

  if (!scheduled_calls_.empty() || has_more_to_write) TakeTurnSoon();
  if (!is_closed()) CloseOrAwaitInput();
}

bool GrpcConnection::AdvanceScheduledCalls(Clock::time_point turn_ends) {
  while (!scheduled_calls_.empty()) {
    const std::shared_ptr<GrpcCall> call = std::move(scheduled_calls_.front());
    scheduled_calls_.pop_front();
    call->Advance();
    if (Clock::now() >= turn_ends) return false;
  }
  return true;
}

// If the client is too far behind with its reading, this does neither. The write that is under way
// then leads to the next turn.
void GrpcConnection::CloseOrAwaitInput() {
  if (!TryChargeSessionMemory()) {
    Close();
    return;
  }

  const bool has_sent_all = unsent_.empty();
  if (has_sent_all && session_->is_over()) {
    Detach()->CloseAfterPeer([&thread = thread_] { --thread.open_links; });
  } else if (has_sent_all || session_->queued_frames() < kMaxQueuedFrames) {
    AwaitInput();
  }
}

// Brings the charge for the session and the unsent bytes up to date. A known client is never
// refused, since its number of streams and kMaxQueuedFrames bound what it can hold.
bool GrpcConnection::TryChargeSessionMemory() {
  const size_t held_bytes = session_->held_bytes() + unsent_.size();
  const size_t charge = held_bytes - std::min(held_bytes, kNewSessionBytes);
  if (is_client_known_) {
    session_memory_.Resize(charge);
    return true;
  }

  if (charge > kMaxUnknownClientBytes) return false;
  return session_memory_.TryResize(charge, Claim::kOptional);
}

void GrpcConnection::AwaitInput() {
  if (is_awaiting_input_) return;

  is_awaiting_input_ = true;
  link_->AwaitInput([self = shared_from_this()] {
    self->is_awaiting_input_ = false;
    if (!self->is_closed()) self->OnReadable();
  });
}

void GrpcConnection::OnReadable() {
  const size_t size = link_->ReadNow(thread_.input);
  const std::string_view input(thread_.input.data(), size);

  // The calls that the input schedules need no turn posted, since the write below is one.
  is_in_turn_ = true;
  bool stays_open = !link_->input_ended();
  if (stays_open) stays_open = session_->Receive(input);

  if (!stays_open) {
    Close();
  } else if (session_->is_greeted()) {
    NoteInputAfterGreeting();
  }

  // The requests are handled while their bytes are in the cache, and the answers wait for a burst.
  AdvanceScheduledCalls(Clock::now() + kTurnTime);
  loop().PostWrite([self = shared_from_this()] { self->TakeTurn(); });
}

// From its greeting on, a connection stays open however long it is idle. Only one whose client is
// not known may be closed to make room for another.
void GrpcConnection::NoteInputAfterGreeting() {
  if (has_greeting_deadline_) {
    has_greeting_deadline_ = false;
    link_->ClearDeadline();
  }

  if (!settings_.tokens.required()) is_client_known_ = true;
  link_->SetAuthenticated(is_client_known_);
}

bool GrpcConnection::WriteFrames(Clock::time_point turn_ends) {
  std::string& output = thread_.output;
  while (!is_closed() && unsent_.empty()) {
    const bool has_room =
        is_client_known_ && account_->MayClaim(kLargeWriteBytes, Claim::kOptional);
    const size_t enough_bytes = has_room ? kLargeWriteBytes : kSmallWriteBytes;

    const size_t answer_bytes_before = unsent_answer_bytes;
    output.clear();
    if (!session_->Send(output, enough_bytes)) {
      Close();
      return false;
    }
    if (output.empty()) return false;
    if (unsent_answer_bytes < answer_bytes_before) has_sent_answers_ = true;

    const size_t written = link_->WriteNow(output);
    if (written < output.size()) {
      unsent_ = output.substr(written);
      WriteUnsent(/*offset=*/0);
    }

    const bool session_may_have_more = output.size() >= enough_bytes;
    if (!session_may_have_more) return false;
    if (Clock::now() > turn_ends) return true;
  }
  return false;
}

void GrpcConnection::WriteUnsent(size_t offset) {
  ++thread_.waiting_writes;
  const std::string_view rest = std::string_view(unsent_).substr(offset);
  link_->Write(rest, [self = shared_from_this(), offset](size_t written) {
    self->OnUnsentWritten(offset, written);
  });
}

void GrpcConnection::OnUnsentWritten(size_t offset, size_t written) {
  const bool is_link_broken = written == 0;
  if (is_link_broken || is_closed()) {
    Close();
  } else if (offset + written < unsent_.size()) {
    WriteUnsent(offset + written);
  } else {
    std::string().swap(unsent_);  // Unlike clear(), this frees the buffer.
    TakeTurn();
  }

  // This comes last, so that shutdown does not see zero between one write and the next.
  --thread_.waiting_writes;
}

}  // namespace coppice::server
