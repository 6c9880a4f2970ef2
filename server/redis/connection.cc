#include "server/redis/connection.h"

#include <spdlog/spdlog.h>

#include <asio/post.hpp>
#include <cstring>
#include <new>

#include "storage/base/limits.h"

namespace coppice::redis {
namespace {

using server::Claim;

constexpr RequestParser::Limits kStrangersLimits{10, 4 << 10};
constexpr RequestParser::Limits kClientsLimits{2 * kMaxOperations + 1, 16 << 20};

constexpr size_t kFirstBufferBytes = 4 << 10;
constexpr size_t kBusyBufferBytes = 64 << 10;
constexpr size_t kLargestBufferBytes = kClientsLimits.bytes + kBusyBufferBytes;

// After this long, the thread's other connections get their turn.
constexpr auto kTurnTime = std::chrono::milliseconds(2);

// Commands are parsed and run in rounds, which are small while memory is short.
struct Round {
  size_t calls;
  size_t reply_bytes;
};
constexpr Round kUsualRound{1024, 256 << 10};
constexpr Round kSmallRound{64, 4 << 10};

// Many clients send a whole pipeline before they read, so reading goes on while replies wait.
constexpr size_t kMaxUnsentBytes = 64 << 20;

}  // namespace

Connection::Connection(Common& common, asio::io_context& io, std::shared_ptr<server::Link> link)
    : Session(common.shared),
      common_(common),
      io_(io),
      link_(std::move(link)),
      buffer_memory_(*link_->account()),
      session_memory_(*link_->account()) {}

void Connection::Advance() {
  quitting |= link_->broken();
  const Clock::time_point turn_ends = Clock::now() + kTurnTime;
  const bool has_more_to_run = RunCommands(turn_ends);
  NoteWhoItIs();
  if (waiting()) return;

  const bool idle = calls_.empty() && !has_more_to_run;
  if (idle && unreported_calls_ > 0)
    common_.traffic.answered.AddSince(read_at_, std::exchange(unreported_calls_, 0));
  if (idle && !fatal_error_.empty() && !std::exchange(quitting, true))
    replies.Error("ERR " + fatal_error_);
  Write(turn_ends);
  SettleMemory();

  if (quitting) {
    if (!writing_) Leave();
  } else if (idle) {
    Read();
  } else if (!writing_ || !replies_are_backed_up()) {
    AdvanceLater();
  }
}

bool Connection::RunCommands(Clock::time_point turn_ends) {
  while (!waiting() && !quitting) {
    if (replies_are_backed_up()) return true;
    if (calls_.empty() && !ParseSome()) return false;
    advancing_ = true;
    RunSome(calls_, (has_memory_to_spare() ? kUsualRound : kSmallRound).reply_bytes);
    advancing_ = false;
    SettleMemory();
    const bool has_input = !calls_.empty() || !unparsed_.empty();
    if (has_input && Clock::now() > turn_ends) return true;
  }
  return false;
}

void Connection::AdvanceLater() {
  if (std::exchange(advance_is_posted_, true)) return;
  asio::post(io_, [self = shared_from_this()] {
    self->advance_is_posted_ = false;
    self->Advance();
  });
}

void Connection::Leave() {
  if (!std::exchange(left_, true) && !link_->input_ended()) link_->CloseAfterPeer();
}

absl::AnyInvocable<void(Session::Task) &&> Connection::Suspend(bool slow) {
  ++common_.suspended;
  return [self = shared_from_this(), slow](Task task) mutable {
    asio::io_context& io = self->io_;
    Common& common = self->common_;
    if (!slow && io.get_executor().running_in_this_thread() && self->advancing_) {
      task();
    } else {
      asio::post(io, [self = std::move(self), task = std::move(task)]() mutable {
        task();
        self->SettleMemory();
        self->Advance();
      });
    }
    --common.suspended;
  };
}

// A stranger's commands come one at a time, since the first may lift its limits.
bool Connection::ParseSome() {
  if (reading_) return false;
  const bool known = bearer.Refresh() != nullptr;
  const Round round = has_memory_to_spare() ? kUsualRound : kSmallRound;
  if (parsed_.capacity() > round.calls) parsed_ = std::vector<Call>();
  parsed_.clear();
  while (fatal_error_.empty() && parsed_.size() < (known ? round.calls : 1)) {
    Words& words = parsed_.emplace_back().words;
    const RequestParser::Result result =
        parser_.Next(unparsed_, known ? kClientsLimits : kStrangersLimits, words);
    const bool whole = result == RequestParser::Result::kCommand && !words.empty();
    const bool http = result == RequestParser::Result::kHttp ||
                      (whole && (Is(words[0], "post") || Is(words[0], "host:")));
    if (whole) parsed_.back().command = FindCommand(words[0]);
    if (!whole) parsed_.pop_back();
    if (result == RequestParser::Result::kIncomplete) break;
    if (result == RequestParser::Result::kMalformed) fatal_error_ = parser_.error();
    if (http) {
      spdlog::debug("dropped an HTTP request to the Redis port");
      quitting = true;
      return false;
    }
  }
  calls_ = parsed_;
  unreported_calls_ += calls_.size();
  return !calls_.empty();
}

void Connection::Read() {
  if (std::exchange(reading_, true)) return;
  if (unparsed_.empty()) FreeLargeBuffers();
  UpdateDeadline();
  link_->AwaitInput([this, self = shared_from_this()] {
    reading_ = false;
    if (TryResizeBuffer(NextBufferSize())) {
      const size_t kept = unparsed_.size();
      const size_t bytes = link_->ReadNow({buffer_.get() + kept, buffer_size_ - kept});
      unparsed_ = {buffer_.get(), kept + bytes};
      last_read_bytes_ = bytes;
      read_at_ = Clock::now();
      quitting |= link_->input_ended();
    } else {
      // The rest of the command cannot be told from the next one, so the connection ends.
      fatal_error_ = std::string(server::NoRoomForRequest().message());
    }
    UpdateDeadline();
    Advance();
  });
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
  const bool is_busy = last_read_bytes_ > kFirstBufferBytes / 2 && has_memory_to_spare();
  const size_t usual = is_busy ? kBusyBufferBytes : kFirstBufferBytes;
  if (unparsed_.size() < usual) return usual;
  if (unparsed_.size() < buffer_size_ && unparsed_.size() >= buffer_size_ / 4) return buffer_size_;
  const size_t doubled = 2 * unparsed_.size();
  return doubled < kClientsLimits.bytes ? doubled : kLargestBufferBytes;
}

// It also moves the unparsed bytes to the front.
bool Connection::TryResizeBuffer(size_t size) {
  if (!buffer_memory_.TryResize(size, Claim::kMessage)) return false;
  std::unique_ptr<char[]> other;
  if (size != buffer_size_) {
    other.reset(new (std::nothrow) char[size]);
    if (other == nullptr) return false;
    buffer_.swap(other);
  }
  if (!unparsed_.empty() && unparsed_.data() != buffer_.get())
    std::memmove(buffer_.get(), unparsed_.data(), unparsed_.size());
  buffer_size_ = size;
  unparsed_ = {buffer_.get(), unparsed_.size()};
  return true;
}

void Connection::Write(Clock::time_point turn_ends) {
  bool has_time = true;
  while (!writing_ && replies.size() > 0 && !link_->broken()) {
    if (const size_t sent = has_time ? link_->WriteNow(replies.Front(/*pin=*/false)) : 0) {
      replies.Consume(sent);
      has_time = replies.size() == 0 || Clock::now() < turn_ends;
      continue;
    }
    writing_ = true;
    UpdateDeadline();
    link_->Write(replies.Front(/*pin=*/true), [this, self = shared_from_this()](size_t bytes) {
      writing_ = false;
      UpdateDeadline();
      // It is still within a long command, but it has not stalled.
      if (has_deadline_ && !left_) link_->SetDeadline(shared.engine.config().stall_timeout);
      if (bytes > 0) replies.Consume(bytes);
      Advance();
    });
  }
}

void Connection::NoteWhoItIs() {
  const bool known = bearer.grant() != nullptr;
  if (!left_) link_->SetKnown(known);
  if (!known || std::exchange(greeted_, true)) return;
  link_->ClearDeadline();
  UpdateDeadline();
}

// A client may be silent for as long as it likes, but not while it holds replies or a large part of
// a command. A stranger keeps the deadline that it began with.
void Connection::UpdateDeadline() {
  if (!greeted_ || left_) return;
  const bool holds_memory = writing_ || (reading_ && unparsed_.size() >= kFirstBufferBytes);
  if (holds_memory == has_deadline_) return;
  has_deadline_ = holds_memory;
  if (holds_memory) {
    link_->SetDeadline(shared.engine.config().stall_timeout);
  } else {
    link_->ClearDeadline();
  }
}

// A command that waits may hold what it has taken out of the session, such as a transaction.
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

bool Connection::replies_are_backed_up() const {
  if (replies.size() >= kMaxUnsentBytes) return true;
  if (replies.held_bytes() < kSmallRound.reply_bytes) return false;
  return bearer.grant() == nullptr || !HasRoomFor(kUsualRound.reply_bytes, Claim::kNeeded);
}

}  // namespace coppice::redis
