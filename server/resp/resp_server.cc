#include "server/resp/resp_server.h"

#include <pthread.h>
#include <spdlog/spdlog.h>

#include <asio/executor_work_guard.hpp>
#include <asio/post.hpp>
#include <cstring>
#include <deque>
#include <thread>

#include "server/net/link.h"
#include "server/resp/session.h"
#include "storage/limits.h"

namespace coppice::resp {
namespace {

constexpr RequestParser::Limits kStrangersLimits{10, 4 << 10};
constexpr RequestParser::Limits kClientsLimits{2 * kMaxOperations + 1, 16 << 20};
constexpr size_t kFirstBufferBytes = 4 << 10;
constexpr size_t kBusyBufferBytes = 64 << 10;
constexpr size_t kCallsPerRound = 1024;
// Many clients send a whole pipeline before they read, so reading goes on while replies wait.
constexpr size_t kMaxUnsentBytes = 64 << 20;
// Of all connections together, beyond what each may have in any case.
constexpr size_t kMaxHeldBytes = size_t{1} << 30;

struct Common {
  Shared shared;
  server::Traffic::Method& traffic;
  std::atomic<size_t> held_bytes{0};
  std::atomic<size_t> suspended{0};
};

class Connection final : public Session, public std::enable_shared_from_this<Connection> {
 public:
  Connection(Common& common, asio::io_context& io, std::shared_ptr<server::Link> link)
      : Session(common.shared), common_(common), io_(io), link_(std::move(link)) {}
  ~Connection() { common_.held_bytes -= held_bytes_; }

  // Does all that it can without waiting. Whatever it waits for calls it again.
  void Advance() {
    advancing_ = true;
    while (!waiting() && !quitting && replies.size() < kMaxUnsentBytes &&
           (!calls_.empty() || ParseSome()))
      RunSome(calls_);
    advancing_ = false;
    const bool full = replies.size() >= kMaxUnsentBytes;
    const bool idle = !waiting() && calls_.empty();
    if (idle && unreported_calls_ > 0)
      common_.traffic.answered.AddSince(read_at_, std::exchange(unreported_calls_, 0));
    if (idle && !fatal_error_.empty() && !std::exchange(quitting, true))
      replies.Error("ERR " + fatal_error_);
    if (!waiting()) Write();
    if (!KeepToBounds()) return link_->Close();
    if (quitting || waiting()) return;
    if (!full) return Read();
    // Writing has made room at once, so nothing else would go on.
    if (!writing_) asio::post(io_, [self = shared_from_this()] { self->Advance(); });
  }

 private:
  absl::AnyInvocable<void(Task) &&> Suspend(bool slow) override {
    ++common_.suspended;
    return [self = shared_from_this(), slow](Task task) mutable {
      asio::io_context& io = self->io_;
      Common& common = self->common_;
      if (!slow && io.get_executor().running_in_this_thread() && self->advancing_) {
        task();
      } else {
        asio::post(io, [self = std::move(self), task = std::move(task)]() mutable {
          task();
          self->Advance();
        });
      }
      --common.suspended;
    };
  }

  // A stranger's commands come one at a time, since the first may lift its limits.
  bool ParseSome() {
    const bool known = bearer.grant() != nullptr;
    parsed_.clear();
    while (!reading_ && fatal_error_.empty() && parsed_.size() < (known ? kCallsPerRound : 1)) {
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

  void Read() {
    if (std::exchange(reading_, true)) return;
    const size_t kept = unparsed_.size();
    size_t size = buffer_size_;
    if (kept == size || (filled_ && size < kBusyBufferBytes))
      size = std::max(2 * size, kFirstBufferBytes);
    if (kept == 0) size = std::min(size, kBusyBufferBytes);
    auto old = size == buffer_size_
                   ? nullptr
                   : std::exchange(buffer_, std::make_unique_for_overwrite<char[]>(size));
    if (kept > 0 && unparsed_.data() != buffer_.get())
      std::memmove(buffer_.get(), unparsed_.data(), kept);
    buffer_size_ = size;
    link_->Read({buffer_.get() + kept, size - kept},
                [self = shared_from_this(), kept](size_t bytes) {
                  self->reading_ = false;
                  self->quitting |= bytes == 0;
                  self->unparsed_ = {self->buffer_.get(), kept + bytes};
                  self->filled_ = kept + bytes == self->buffer_size_;
                  self->read_at_ = std::chrono::steady_clock::now();
                  self->Advance();
                });
  }

  void Write() {
    while (!writing_ && replies.size() > 0) {
      if (const size_t sent = link_->WriteNow(replies.Front(false)); sent > 0) {
        replies.Consume(sent);
        continue;
      }
      writing_ = true;
      if (greeted_) link_->SetDeadline(shared.engine.config().stall_timeout);
      link_->Write(replies.Front(true), [self = shared_from_this()](size_t bytes) {
        if (bytes == 0) return self->link_->Close();
        if (self->greeted_) self->link_->SetDeadline({});
        self->writing_ = false;
        self->replies.Consume(bytes);
        self->Advance();
      });
    }
  }

  bool KeepToBounds() {
    if (!greeted_ && bearer.grant()) {
      greeted_ = true;
      link_->SetDeadline(writing_ ? shared.engine.config().stall_timeout
                                  : std::chrono::nanoseconds());
    }
    const size_t bytes = buffer_size_ + replies.size() + (multi ? multi->size : 0) + watched_bytes;
    if (!greeted_) return bytes < kBusyBufferBytes;
    const size_t held =
        std::min(bytes - std::min(bytes, 2 * kBusyBufferBytes), 4 * kMaxUnsentBytes);
    const size_t before = std::exchange(held_bytes_, held);
    if (held == before) return true;
    const size_t total = common_.held_bytes += held - before;
    if (total <= kMaxHeldBytes || held < before) return true;
    spdlog::warn(
        "closed a Redis connection: clients' unfinished requests and unread replies take more than "
        "1 GiB");
    quitting = true;
    return false;
  }

  Common& common_;
  asio::io_context& io_;
  const std::shared_ptr<server::Link> link_;

  std::unique_ptr<char[]> buffer_;
  size_t buffer_size_ = 0;
  std::span<char> unparsed_;
  RequestParser parser_;
  std::vector<Call> parsed_;
  std::span<const Call> calls_;  // Those that have still to run.
  std::string fatal_error_;      // Comes after their replies.

  std::chrono::steady_clock::time_point read_at_;
  size_t unreported_calls_ = 0;
  size_t held_bytes_ = 0;
  bool advancing_ = false;
  bool reading_ = false;
  bool writing_ = false;
  bool filled_ = false;
  bool greeted_ = false;
};

struct Loop {
  asio::io_context io{1};
  asio::executor_work_guard<asio::io_context::executor_type> work{io.get_executor()};
  std::jthread thread{[this] {
    pthread_setname_np(pthread_self(), "resp");
    io.run();
  }};
};

}  // namespace

struct RespServer::State {
  Common common;
  const server::Tls* tls;
  std::deque<Loop> loops;
  size_t adopted = 0;
};

RespServer::RespServer(server::Engine& engine, const server::Tokens& tokens, const server::Tls* tls,
                       server::Traffic::Method& traffic)
    : state_(new State{{{engine, tokens}, traffic}, tls}) {
  state_->loops.resize((engine.config().threads + 1) / 2);
}

RespServer::~RespServer() {
  Stop();
  // Another thread may be about to post a completion.
  while (state_->common.suspended.load() > 0) std::this_thread::yield();
}

void RespServer::Adopt(int descriptor) {
  asio::io_context& io = state_->loops[state_->adopted++ % state_->loops.size()].io;
  server::Link::Open(io, descriptor, state_->tls,
                     [&common = state_->common, &io](std::shared_ptr<server::Link> link) {
                       std::make_shared<Connection>(common, io, std::move(link))->Advance();
                     });
}

void RespServer::Tick() {
  Shared& shared = state_->common.shared;
  shared.scans.ForgetUnusedSince(std::chrono::steady_clock::now() -
                                 shared.engine.config().stall_timeout);
}

void RespServer::Stop() {
  for (Loop& loop : state_->loops) {
    loop.io.stop();
    loop.thread = {};
  }
}

}  // namespace coppice::resp
