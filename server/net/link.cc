#include "server/net/link.h"

#include <openssl/err.h>
#include <openssl/ssl.h>
#include <spdlog/spdlog.h>
#include <sys/socket.h>

#include <array>
#include <cerrno>
#include <utility>

namespace coppice::server {
namespace {

// How long CloseAfterPeer waits for the peer.
constexpr auto kLingerTime = std::chrono::seconds(5);
constexpr size_t kDiscardedBytesPerRead = 64 << 10;

// Whether the socket call that has just failed is worth trying again.
bool WouldBlock() { return errno == EAGAIN || errno == EINTR; }

}  // namespace

void Link::Open(EventLoop& loop, Socket socket, Tls::Session tls, OpenCallback on_open) {
  auto link = std::make_shared<Link>(loop, std::move(socket), std::move(tls));
  loop.Post([link = std::move(link), on_open = std::move(on_open)]() mutable {
    link->Start(std::move(on_open));
  });
}

Link::Link(EventLoop& loop, Socket socket, Tls::Session tls)
    : loop_(loop), socket_(std::move(socket)), tls_(std::move(tls)) {}

Link::~Link() {
  // If Open fails, this runs on its caller's thread, which must not touch the loop.
  if (state_ == State::kNew) return;
  ClearDeadline();
  CancelTimer(write_deadline_);
  loop_.poller().Forget(socket_->descriptor());
}

// If a step fails here, nothing refers to the link any longer, and its destructor closes the
// socket.
void Link::Start(OpenCallback on_open) {
  if (!loop_.poller().TryWatch(socket_->descriptor())) return;
  state_ = State::kOpen;
  SetDeadline(kGreetingTime);

  if (tls_ == nullptr) {
    on_open(shared_from_this());
    return;
  }
  const int result = SSL_set_fd(tls_.get(), socket_->descriptor());
  if (result == kOpenSslSuccess) Handshake(std::move(on_open));
}

void Link::Handshake(OpenCallback on_open) {
  if (broken()) return;
  const int result = SSL_accept(tls_.get());
  if (result == kOpenSslSuccess) {
    on_open(shared_from_this());
    return;
  }

  const std::optional<Wait> wait = WaitNeededAfter(result);
  if (!wait) {
    // Closing at once could keep the client from getting the alert that says why it has failed.
    CloseAfterPeer();
    return;
  }
  Await(*wait, [self = shared_from_this(), on_open = std::move(on_open)]() mutable {
    self->Handshake(std::move(on_open));
  });
}

std::optional<Link::Wait> Link::WaitNeededAfter(int tls_result) {
  const int error = SSL_get_error(tls_.get(), tls_result);
  if (error == SSL_ERROR_WANT_READ) {
    // With SSL_MODE_AUTO_RETRY, OpenSSL says this only once the socket has had nothing for it.
    loop_.poller().NoteDrained(socket_->descriptor());
    return Wait::kForInput;
  }
  if (error == SSL_ERROR_WANT_WRITE) return Wait::kForRoom;

  // Any peer can cause such a failure, so at a higher level they could fill the log.
  const char* reason = ERR_reason_error_string(ERR_peek_error());
  if (reason != nullptr) spdlog::debug("a TLS connection failed: {}", reason);

  // OpenSSL keeps its errors by thread. If this one stayed, the thread's next call would seem to
  // fail too, whichever connection it was for.
  ERR_clear_error();
  return std::nullopt;
}

ssize_t Link::Receive(std::span<char> room) {
  const ssize_t received = recv(socket_->descriptor(), room.data(), room.size(), 0);
  if (received < 0) {
    if (errno == EAGAIN) loop_.poller().NoteDrained(socket_->descriptor());
  } else if (std::cmp_less(received, room.size())) {
    loop_.poller().NoteShortRead(socket_->descriptor());
  }
  return received;
}

size_t Link::ReadNow(std::span<char> room) {
  if (input_ended()) return 0;
  if (tls_ != nullptr) return ReadWithTls(room);

  const ssize_t received = Receive(room);
  if (received > 0) return received;
  if (received == 0 || !WouldBlock()) state_ = State::kInputEnded;
  return 0;
}

size_t Link::ReadWithTls(std::span<char> room) {
  tls_read_waits_for_.reset();
  size_t total = 0;
  while (total < room.size()) {
    size_t received = 0;
    const int result = SSL_read_ex(tls_.get(), &room[total], room.size() - total, &received);
    if (result != kOpenSslSuccess) {
      tls_read_waits_for_ = WaitNeededAfter(result);
      // If some bytes came before the end, the caller gets those first. The next read finds the end
      // again.
      const bool is_over = !tls_read_waits_for_.has_value();
      if (is_over && total == 0) state_ = State::kInputEnded;
      break;
    }
    total += received;
  }
  return total;
}

size_t Link::WriteNow(std::string_view bytes) {
  if (broken()) return 0;
  if (tls_ != nullptr) return WriteWithTls(bytes);

  const ssize_t sent = send(socket_->descriptor(), bytes.data(), bytes.size(), MSG_NOSIGNAL);
  if (sent >= 0) return sent;
  if (!WouldBlock()) Close();
  return 0;
}

size_t Link::WriteWithTls(std::string_view bytes) {
  size_t total = 0;
  while (total < bytes.size()) {
    size_t sent = 0;
    const int result = SSL_write_ex(tls_.get(), &bytes[total], bytes.size() - total, &sent);
    if (result != kOpenSslSuccess) {
      // Renegotiation is off, so a write never has to wait for input. Anything but a full socket is
      // therefore a failure.
      const std::optional<Wait> wait = WaitNeededAfter(result);
      if (wait != Wait::kForRoom) Close();
      break;
    }
    total += sent;
  }
  return total;
}

void Link::AwaitInput(Callback then) {
  if (tls_ == nullptr) {
    Await(Wait::kForInput, std::move(then));
  } else if (tls_read_waits_for_) {
    Await(*tls_read_waits_for_, std::move(then));
  } else {
    // OpenSSL may already hold input, so it is worth trying to read without a wait.
    loop_.Post(std::move(then));
  }
}

void Link::Write(std::string_view bytes, WriteCallback done) {
  CancelTimer(write_deadline_);
  if (const auto timeout = socket_->write_timeout()) write_deadline_ = CloseAfter(*timeout);
  WriteWhenReady(bytes, std::move(done));
}

void Link::WriteWhenReady(std::string_view bytes, WriteCallback done) {
  Await(Wait::kForRoom, [self = shared_from_this(), bytes, done = std::move(done)]() mutable {
    const size_t sent = self->WriteNow(bytes);
    if (sent > 0 || self->broken()) {
      self->CancelTimer(self->write_deadline_);
      done(sent);
    } else {
      self->WriteWhenReady(bytes, std::move(done));
    }
  });
}

void Link::Await(Wait wait, Callback then) {
  if (wait == Wait::kForInput) {
    loop_.poller().AwaitReadable(socket_->descriptor(), std::move(then));
  } else {
    loop_.poller().AwaitWritable(socket_->descriptor(), std::move(then));
  }
}

void Link::SetDeadline(std::chrono::nanoseconds after) {
  ClearDeadline();
  deadline_ = CloseAfter(after);
}

void Link::ClearDeadline() { CancelTimer(deadline_); }

// A timer alone does not keep the link alive: the destructor cancels it.
EventLoop::TimerId Link::CloseAfter(std::chrono::nanoseconds delay) {
  return loop_.RunAfter(delay, [this] { Close(); });
}

void Link::CancelTimer(std::optional<EventLoop::TimerId>& timer) {
  if (timer) loop_.Cancel(*timer);
  timer.reset();
}

void Link::Close() {
  if (state_ == State::kClosed) return;
  state_ = State::kClosed;
  shutdown(socket_->descriptor(), SHUT_RDWR);
  // This ends the waits that are under way, and makes later ones end at once.
  loop_.poller().Forget(socket_->descriptor());
}

void Link::CloseAfterPeer(Callback then) {
  const bool has_live_tls = tls_ != nullptr && !broken() && SSL_is_init_finished(tls_.get()) != 0;
  if (has_live_tls) {
    SSL_shutdown(tls_.get());
    ERR_clear_error();
  }
  shutdown(socket_->descriptor(), SHUT_WR);

  // A connection that only lingers may be evicted, whoever its peer is.
  socket_->MarkAnonymous();
  SetDeadline(kLingerTime);
  DiscardInput(std::move(then));
}

void Link::DiscardInput(Callback then) {
  bool more_may_come = false;
  if (!broken()) {
    std::array<char, kDiscardedBytesPerRead> discarded;
    const ssize_t received = Receive(discarded);
    more_may_come = received > 0 || (received < 0 && WouldBlock());
  }

  if (!more_may_come) {
    Close();
    then();
    return;
  }
  Await(Wait::kForInput, [self = shared_from_this(), then = std::move(then)]() mutable {
    self->DiscardInput(std::move(then));
  });
}

}  // namespace coppice::server
