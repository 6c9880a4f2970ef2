#include "server/redis/connection.h"

#include <spdlog/spdlog.h>

#include <algorithm>
#include <bit>
#include <cstring>
#include <new>

#include "storage/base/limits.h"

namespace coppice::redis {
namespace {

using server::Claim;

// Enough for HELLO with all its options.
constexpr RequestParser::Limits kAnonymousLimits{.words = 10, .bytes = 4 << 10};
// Enough for an MSET of the most keys.
constexpr RequestParser::Limits kClientLimits{.words = 2 * kMaxOperations + 1, .bytes = 16 << 20};

constexpr size_t kFirstBufferBytes = 4 << 10;
constexpr size_t kBusyBufferBytes = 64 << 10;
constexpr size_t kLargestBufferBytes = kClientLimits.bytes + kBusyBufferBytes;

// After this long, the thread's other connections get their turn.
constexpr auto kTurnTime = std::chrono::milliseconds(2);

// Commands are parsed and run in rounds, which are small while memory is short.
struct Round {
  size_t calls;
  size_t reply_bytes;
};
constexpr Round kUsualRound{.calls = 1024, .reply_bytes = 256 << 10};
constexpr Round kSmallRound{.calls = 64, .reply_bytes = 4 << 10};

// Many clients send a whole pipeline before they read, so reading goes on while replies wait.
constexpr size_t kMaxUnsentBytes = 64 << 20;

// As in Redis, these two words give away an HTTP request whose first line was not recognised.
bool IsHttpWord(std::string_view word) { return Is(word, "post") || Is(word, "host:"); }

// For words as short as a command's name, this loop is quicker than the memcmp that == calls.
bool AreSameBytes(std::string_view left, std::string_view right) {
  return std::ranges::equal(left, right, [](char a, char b) { return a == b; });
}

}  // namespace

Connection::Connection(ConnectionContext& context, server::EventLoop& loop,
                       std::shared_ptr<server::Link> link)
    : Session(context.shared),
      context_(context),
      loop_(loop),
      link_(std::move(link)),
      buffer_memory_(*link_->account()),
      session_memory_(*link_->account()) {}

void Connection::Advance() {
  if (link_->broken()) quitting = true;
  const Clock::time_point turn_ends = Clock::now() + kTurnTime;
  const bool has_more_to_run = RunCommands(turn_ends);
  NoteAuthentication();
  if (waiting()) return;

  const bool is_idle = calls_.empty() && !has_more_to_run;
  if (is_idle) FinishCalls();
  Write(turn_ends);
  SettleMemory();

  if (quitting) {
    if (!awaited_.write) Close();
  } else if (is_idle) {
    AwaitInput();
  } else if (!awaited_.write || !replies_are_backed_up()) {
    AdvanceInNextTurn();
  }
}

// Returns true if it stopped early: because its turn is over, or because the client does not take
// its replies.
bool Connection::RunCommands(Clock::time_point turn_ends) {
  while (!waiting() && !quitting) {
    if (replies_are_backed_up()) return true;
    if (calls_.empty()) {
      const bool has_calls = ParseSome();
      if (!has_calls) return false;
    }

    const Round round = has_memory_to_spare() ? kUsualRound : kSmallRound;
    is_inside_run_some_ = true;
    RunSome(calls_, round.reply_bytes);
    is_inside_run_some_ = false;
    SettleMemory();

    const bool has_input = !calls_.empty() || !unparsed_.empty();
    if (has_input && Clock::now() > turn_ends) return true;
  }
  return false;
}

// Fills `calls_`, and returns whether it has any.
bool Connection::ParseSome() {
  if (awaited_.input) return false;
  const bool is_authenticated = bearer.Refresh() != nullptr;
  const Round round = has_memory_to_spare() ? kUsualRound : kSmallRound;
  if (parsed_.capacity() > round.calls) parsed_ = std::vector<Call>();
  parsed_.clear();

  // Without a token, commands come one at a time, since the first may lift the limits.
  const size_t max_calls = is_authenticated ? round.calls : 1;
  const RequestParser::Limits limits = is_authenticated ? kClientLimits : kAnonymousLimits;
  while (!unparsed_.empty() && fatal_error_.empty() && parsed_.size() < max_calls) {
    const RequestParser::Result result = ParseOne(limits);
    if (result == RequestParser::Result::kIncomplete) break;
    if (result == RequestParser::Result::kMalformed) fatal_error_ = parser_.error();
    if (result == RequestParser::Result::kHttp) {
      spdlog::debug("dropped an HTTP request to the Redis port");
      quitting = true;
      return false;
    }
  }

  calls_ = parsed_;
  unreported_calls_ += calls_.size();
  return !calls_.empty();
}

// Adds the next command to `parsed_`, if it is whole and not empty.
RequestParser::Result Connection::ParseOne(RequestParser::Limits limits) {
  Call& call = parsed_.emplace_back();
  const RequestParser::Result result = parser_.Next(unparsed_, limits, call.words);
  if (result != RequestParser::Result::kCommand || call.words.empty()) {
    parsed_.pop_back();
    return result;
  }

  // A pipeline often repeats one command, which then needs no lookup.
  if (parsed_.size() > 1) {
    const Call& previous = parsed_[parsed_.size() - 2];
    if (AreSameBytes(call.words[0], previous.words[0])) {
      call.command = previous.command;
      return result;
    }
  }
  call.command = FindCommand(call.words[0]);
  return IsHttpWord(call.words[0]) ? RequestParser::Result::kHttp : result;
}

// All the commands that have arrived are answered.
void Connection::FinishCalls() {
  if (unreported_calls_ > 0) {
    context_.traffic.answered.AddSince(read_at_, unreported_calls_);
    unreported_calls_ = 0;
  }
  if (!fatal_error_.empty() && !quitting) {
    replies.Error("ERR " + fatal_error_);
    quitting = true;
  }
}

void Connection::AdvanceInNextTurn() {
  if (awaited_.next_turn) return;
  awaited_.next_turn = true;
  loop_.Post([self = shared_from_this()] {
    self->awaited_.next_turn = false;
    self->Advance();
  });
}

absl::AnyInvocable<void(Session::Task) &&> Connection::Suspend(Resumption resumption) {
  ++context_.suspended;
  return [self = shared_from_this(), resumption](Task task) mutable {
    // Once the task is posted, the connection may be gone.
    server::EventLoop& loop = self->loop_;
    ConnectionContext& context = self->context_;

    const bool may_run_here =
        resumption == Resumption::kAtOnce && loop.is_this_thread() && self->is_inside_run_some_;
    if (may_run_here) {
      task();
    } else {
      loop.Post([self = std::move(self), task = std::move(task)]() mutable {
        task();
        self->SettleMemory();
        self->Advance();
      });
    }
    --context.suspended;
  };
}

void Connection::AwaitInput() {
  if (awaited_.input) return;
  awaited_.input = true;
  if (unparsed_.empty()) FreeLargeBuffers();
  UpdateStallDeadline();
  link_->AwaitInput([self = shared_from_this()] {
    self->awaited_.input = false;
    self->ReadInput();
    self->UpdateStallDeadline();
    // The commands run while their bytes are in the cache, and the replies wait for a burst.
    if (!self->link_->broken()) self->RunCommands(Clock::now() + kTurnTime);
    self->loop_.PostWrite([self] { self->Advance(); });
  });
}

void Connection::ReadInput() {
  if (!TryResizeBuffer(NextBufferSize())) {
    // The rest of the command cannot be told from the next one, so the connection ends.
    fatal_error_ = std::string(server::NoRoomForRequest().message());
    return;
  }
  const size_t kept = unparsed_.size();
  const size_t received = link_->ReadNow({buffer_.get() + kept, buffer_size_ - kept});
  unparsed_ = {buffer_.get(), kept + received};
  usual_read_bytes_ = std::max(received, usual_read_bytes_ - usual_read_bytes_ / 8);
  read_at_ = Clock::now();
  if (link_->input_ended()) quitting = true;
}

// An idle connection keeps only what its allowance covers.
void Connection::FreeLargeBuffers() {
  if (parsed_.capacity() > kSmallRound.calls) {
    parsed_ = std::vector<Call>();
    SettleMemory();
  }
  if (buffer_size_ <= kFirstBufferBytes) return;
  buffer_.reset();
  buffer_size_ = 0;
  unparsed_ = {};
  buffer_memory_.Resize(0);
}

size_t Connection::NextBufferSize() const {
  // The buffer is somewhat larger than the client's batches, so that one read takes a batch and
  // shows that no more has come. It is no larger, since small blocks are the quickest to allocate.
  const size_t wanted = std::bit_ceil(usual_read_bytes_ + usual_read_bytes_ / 4);
  const bool is_busy = wanted > kFirstBufferBytes && has_memory_to_spare();
  const size_t usual = is_busy ? std::min(wanted, kBusyBufferBytes) : kFirstBufferBytes;
  if (unparsed_.size() < usual) return usual;

  // A long command has begun. The buffer doubles when it is full, and shrinks if it is too empty.
  const bool fits_well = unparsed_.size() < buffer_size_ && unparsed_.size() >= buffer_size_ / 4;
  if (fits_well) return buffer_size_;
  const size_t doubled = 2 * unparsed_.size();
  return doubled < kClientLimits.bytes ? doubled : kLargestBufferBytes;
}

// It also moves the unparsed bytes to the front.
bool Connection::TryResizeBuffer(size_t size) {
  if (!buffer_memory_.TryResize(size, Claim::kMessage)) return false;

  std::unique_ptr<char[]> old_buffer;  // It has the unparsed bytes until they are moved.
  if (size != buffer_size_) {
    std::unique_ptr<char[]> new_buffer(new (std::nothrow) char[size]);
    if (new_buffer == nullptr) return false;
    old_buffer = std::move(buffer_);
    buffer_ = std::move(new_buffer);
  }
  if (!unparsed_.empty() && unparsed_.data() != buffer_.get()) {
    std::memmove(buffer_.get(), unparsed_.data(), unparsed_.size());
  }
  buffer_size_ = size;
  unparsed_ = {buffer_.get(), unparsed_.size()};
  return true;
}

// Writes directly while the socket takes bytes and the turn lasts. The rest waits.
void Connection::Write(Clock::time_point turn_ends) {
  bool has_time = true;
  while (!awaited_.write && replies.size() > 0 && !link_->broken()) {
    const size_t sent = has_time ? link_->WriteNow(replies.Front()) : 0;
    if (sent == 0) {
      WriteWhenPossible();
    } else {
      replies.Consume(sent);
      has_time = replies.size() == 0 || Clock::now() < turn_ends;
    }
  }
}

void Connection::WriteWhenPossible() {
  awaited_.write = true;
  UpdateStallDeadline();
  link_->Write(replies.PinFront(), [this, self = shared_from_this()](size_t bytes) {
    awaited_.write = false;
    UpdateStallDeadline();
    if (has_stall_deadline_ && phase_ == Phase::kServing) {
      // The client is still within a long command, but it has not stalled.
      link_->SetDeadline(shared.engine.config().stall_timeout);
    }
    if (bytes > 0) replies.Consume(bytes);
    Advance();
  });
}

void Connection::Close() {
  if (phase_ == Phase::kClosing) return;
  phase_ = Phase::kClosing;
  if (!link_->input_ended()) link_->CloseAfterPeer();
}

void Connection::NoteAuthentication() {
  if (phase_ == Phase::kClosing) return;
  const bool is_authenticated = bearer.grant() != nullptr;
  link_->SetAuthenticated(is_authenticated);
  if (is_authenticated && phase_ == Phase::kGreeting) {
    phase_ = Phase::kServing;
    link_->ClearDeadline();
    UpdateStallDeadline();
  }
}

// A client may be silent for as long as it likes, but not while it holds replies or a large part of
// a command.
void Connection::UpdateStallDeadline() {
  if (phase_ != Phase::kServing) return;
  const bool is_within_long_command = awaited_.input && unparsed_.size() >= kFirstBufferBytes;
  const bool holds_memory = awaited_.write || is_within_long_command;
  if (holds_memory == has_stall_deadline_) return;
  has_stall_deadline_ = holds_memory;
  if (holds_memory) {
    link_->SetDeadline(shared.engine.config().stall_timeout);
  } else {
    link_->ClearDeadline();
  }
}

// Charges what the session holds to --buffer-memory. The charge does not fall while a command
// waits, since that may hold what it has taken out of the session, such as a transaction.
void Connection::SettleMemory() {
  const size_t bytes = held_bytes() + parsed_.capacity() * sizeof(Call) + parser_.held_bytes();
  if (bytes > session_memory_.size() || !waiting()) session_memory_.Resize(bytes);
}

bool Connection::HasRoomFor(size_t bytes, Claim claim) const {
  return link_->account()->MayClaim(bytes, claim, session_memory_.size());
}

bool Connection::has_memory_to_spare() const {
  return bearer.grant() != nullptr && HasRoomFor(kUsualRound.reply_bytes, Claim::kOptional);
}

// Whether commands must wait until the client has taken some replies.
bool Connection::replies_are_backed_up() const {
  if (replies.size() >= kMaxUnsentBytes) return true;
  if (replies.held_bytes() < kSmallRound.reply_bytes) return false;
  return bearer.grant() == nullptr || !HasRoomFor(kUsualRound.reply_bytes, Claim::kNeeded);
}

}  // namespace coppice::redis
