#include "server/grpc/grpc_connection.h"

#include <algorithm>
#include <array>
#include <asio/post.hpp>
#include <charconv>
#include <utility>

namespace coppice::server {
namespace {

using namespace std::chrono_literals;

// After this long, the thread's other connections get their turn.
constexpr auto kTurnTime = 2ms;
constexpr auto kPauseForRoom = 5ms;

constexpr size_t kLargeWriteBytes = 256 << 10;
constexpr size_t kSmallWriteBytes = 4 << 10;
// A client that does not read is not read either, once so many frames wait for it.
constexpr size_t kMaxQueuedFrames = 256;

// What a new session takes, which BufferMemory::kConnectionBytes covers.
constexpr size_t kNewSessionBytes = 28 << 10;
constexpr size_t kMaxStrangersBytes = 64 << 10;
constexpr size_t kMaxAnonymousCalls = 16;

// The value of grpc-timeout: a number and a unit. One that is absent or malformed sets no limit.
std::optional<std::chrono::nanoseconds> ParseTimeout(std::string_view text) {
  constexpr auto kUnits = std::to_array<std::pair<std::string_view, std::chrono::nanoseconds>>(
      {{"H", 1h}, {"M", 1min}, {"S", 1s}, {"m", 1ms}, {"u", 1us}, {"n", 1ns}});
  constexpr auto kLongest = std::chrono::years(100);
  uint32_t count = 0;
  const auto [unit_begins, error] = std::from_chars(text.begin(), text.end(), count);
  if (error != std::errc()) return std::nullopt;
  for (const auto& [name, unit] : kUnits) {
    if (name == std::string_view(unit_begins, text.end()) && count < kLongest / unit)
      return count * unit;
  }
  return std::nullopt;
}

}  // namespace

GrpcConnection::GrpcConnection(const GrpcCommon& common, Lane& lane, std::shared_ptr<Link> link)
    : common_(common),
      lane_(lane),
      account_(link->account()),
      memory_(*account_),
      link_(std::move(link)),
      session_(Http2Session::Create(*this, account_->memory().window_bytes())),
      pause_(lane.loop.io()) {
  lane_.connections.insert(this);
  ++lane_.open_links;
}

GrpcConnection::~GrpcConnection() { lane_.connections.erase(this); }

void GrpcConnection::Start() {
  if (session_ == nullptr || lane_.draining) {
    Close();
  } else {
    TakeTurn();
  }
}

Http2Stream* GrpcConnection::OnRequest(StreamId id, const RequestHead& head) {
  if (head.method != "POST" || !head.content_type.starts_with("application/grpc")) {
    session_->RespondWithHttpStatus(id, head.method == "POST" ? "415" : "405");
    return nullptr;
  }
  const auto found = common_.routes_by_path.find(std::string_view(head.path));
  if (found == common_.routes_by_path.end()) {
    session_->RespondWithStatus(id, absl::UnimplementedError("the server has no such method"));
    return nullptr;
  }
  const Route& route = *found->second;
  absl::StatusOr<GrpcCall::Start> start = Admit(id, route, head);
  if (!start.ok()) {
    route.traffic->answered.AddSince(Clock::now());
    ++route.traffic->failed;
    session_->RespondWithStatus(id, start.status());
    return nullptr;
  }
  const auto& call = calls_[id] = std::make_shared<GrpcCall>(shared_from_this(), *std::move(start));
  ++lane_.calls;
  if (call->is_anonymous()) {
    ++anonymous_calls_;
  } else {
    known_ = true;
  }
  return call.get();
}

// It decides by the headers alone, so a stranger's request is never kept.
absl::StatusOr<GrpcCall::Start> GrpcConnection::Admit(StreamId id, const Route& route,
                                                      const RequestHead& head) {
  Bearer bearer(common_.tokens, TokenInHeader(head.authorization));
  const bool is_anonymous = bearer.Refresh() == nullptr;
  if (is_anonymous && !route.is_open) return bearer.Refusal();
  if (!route.is_open && !route.rule)
    return absl::PermissionDeniedError("nobody may make this call");
  if (lane_.draining) return ShuttingDown();
  if (is_anonymous && anonymous_calls_ >= kMaxAnonymousCalls)
    return absl::ResourceExhaustedError("too many calls without a token are open");
  Reservation memory(*account_);
  if (!memory.TryResize(GrpcCall::kOwnBytes, is_anonymous ? Claim::kOptional : Claim::kUnderWay))
    return NoRoomForRequest();
  return GrpcCall::Start{.id = id,
                         .route = route,
                         .bearer = std::move(bearer),
                         .compression = CompressionNamed(head.encoding),
                         .timeout = ParseTimeout(head.timeout),
                         .memory = std::move(memory)};
}

void GrpcConnection::AdvanceSoon(std::shared_ptr<GrpcCall> call) {
  scheduled_.push_back(std::move(call));
  TakeTurnSoon();
}

void GrpcConnection::AdvanceAfterPause(std::shared_ptr<GrpcCall> call) {
  const bool is_first = paused_.empty();
  paused_.insert(std::move(call));
  if (!is_first) return;
  pause_.expires_after(kPauseForRoom);
  pause_.async_wait([self = shared_from_this()](const asio::error_code& replaced) {
    if (!replaced) self->ResumePausedCalls();
  });
}

void GrpcConnection::ResumePausedCalls() {
  for (const std::shared_ptr<GrpcCall>& call : std::exchange(paused_, {})) call->Schedule();
}

void GrpcConnection::OnCallDone(GrpcCall& call) {
  if (call.is_anonymous()) --anonymous_calls_;
  calls_.erase(call.id());
  // A table that has grown gives its memory back.
  if (calls_.empty() && calls_.capacity() > 64) calls_.rehash(0);
  --lane_.calls;
}

void GrpcConnection::Tick(Clock::time_point now) {
  for (const auto& [id, call] : calls_) call->Tick(now, common_.stall_timeout);
}

void GrpcConnection::Drain() {
  if (session_ == nullptr) return;
  session_->GoAway();
  for (const auto& [id, call] : calls_) call->Drain();
  TakeTurnSoon();
}

void GrpcConnection::Close() {
  if (link_ == nullptr) return;
  Detach()->Close();
  --lane_.open_links;
}

std::shared_ptr<Link> GrpcConnection::Detach() {
  for (const auto& [id, call] : calls_) call->OnClosed();
  paused_.clear();
  session_.reset();
  return std::move(link_);
}

// Answers that come before the turn share one write.
void GrpcConnection::TakeTurnSoon() {
  if (in_turn_ || std::exchange(turn_is_posted_, true)) return;
  asio::post(io(), [self = shared_from_this()] {
    self->turn_is_posted_ = false;
    self->TakeTurn();
  });
}

void GrpcConnection::TakeTurn() {
  in_turn_ = true;
  const Clock::time_point turn_ends = Clock::now() + kTurnTime;
  bool has_time = true;
  bool has_more_to_write = false;
  do {
    while (!scheduled_.empty() && has_time) {
      const std::shared_ptr<GrpcCall> call = std::move(scheduled_.front());
      scheduled_.pop_front();
      call->Advance();
      has_time = Clock::now() < turn_ends;
    }
    has_more_to_write = Write(turn_ends);
    if (unsent_answer_bytes == 0 && std::exchange(sent_answers_, false)) ResumePausedCalls();
  } while (!scheduled_.empty() && has_time);
  in_turn_ = false;
  if (!scheduled_.empty() || has_more_to_write) TakeTurnSoon();
  if (link_ == nullptr) return;

  if (!TrySettleMemory()) {
    Close();
  } else if (unsent_.empty() && session_->is_over()) {
    Detach()->CloseAfterPeer([&lane = lane_] { --lane.open_links; });
  } else if (unsent_.empty() || session_->queued_frames() < kMaxQueuedFrames) {
    Read();
  }
}

void GrpcConnection::Read() {
  if (std::exchange(reading_, true)) return;
  link_->AwaitInput([self = shared_from_this()] {
    self->reading_ = false;
    if (self->link_ != nullptr) self->OnReadable();
  });
}

void GrpcConnection::OnReadable() {
  const size_t size = link_->ReadNow(lane_.input);
  in_turn_ = true;
  if (link_->input_ended() || !session_->Receive({lane_.input.data(), size})) {
    Close();
  } else if (session_->is_greeted()) {
    // An idle connection stays open. Only a stranger's may have to make room for another.
    if (!std::exchange(greeted_, true)) link_->ClearDeadline();
    known_ |= !common_.tokens.required();
    link_->SetAuthenticated(known_);
  }
  TakeTurn();
}

bool GrpcConnection::Write(Clock::time_point turn_ends) {
  std::string& output = lane_.output;
  while (link_ != nullptr && unsent_.empty()) {
    const bool has_room = known_ && account_->MayClaim(kLargeWriteBytes, Claim::kOptional);
    const size_t enough = has_room ? kLargeWriteBytes : kSmallWriteBytes;
    const size_t answer_bytes_before = unsent_answer_bytes;
    output.clear();
    if (!session_->Send(output, enough)) Close();
    if (link_ == nullptr || output.empty()) break;
    sent_answers_ |= unsent_answer_bytes < answer_bytes_before;
    if (const size_t sent = link_->WriteNow(output); sent < output.size()) {
      unsent_ = output.substr(sent);
      WriteUnsent(0);
    }
    if (output.size() < enough) break;
    if (Clock::now() > turn_ends) return true;
  }
  return false;
}

void GrpcConnection::WriteUnsent(size_t offset) {
  ++lane_.waiting_writes;
  link_->Write(std::string_view(unsent_).substr(offset),
               [this, self = shared_from_this(), offset](size_t sent) {
                 if (sent == 0 || link_ == nullptr) {
                   Close();
                 } else if (offset + sent < unsent_.size()) {
                   WriteUnsent(offset + sent);
                 } else {
                   std::string().swap(unsent_);
                   TakeTurn();
                 }
                 --lane_.waiting_writes;
               });
}

// A client's share is bounded by its streams and by kMaxQueuedFrames.
bool GrpcConnection::TrySettleMemory() {
  const size_t held = session_->held_bytes() + unsent_.size();
  const size_t bytes = held - std::min(held, kNewSessionBytes);
  if (!known_) return bytes <= kMaxStrangersBytes && memory_.TryResize(bytes, Claim::kOptional);
  memory_.Resize(bytes);
  return true;
}

}  // namespace coppice::server
