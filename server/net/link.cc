#include "server/net/link.h"

#include <openssl/err.h>
#include <openssl/ssl.h>
#include <spdlog/spdlog.h>
#include <sys/socket.h>

#include <array>
#include <asio/post.hpp>
#include <cerrno>
#include <tuple>
#include <utility>

namespace coppice::server {
namespace {

using asio::posix::descriptor_base;

// How long CloseAfterPeer waits for the peer.
constexpr auto kLingerTime = std::chrono::seconds(5);
constexpr size_t kDiscardedBytesPerRead = 64 << 10;

// Whether the socket call that has just failed is worth trying again.
bool WouldBlock() { return errno == EAGAIN || errno == EINTR; }

// Given the result of a TLS call that did not succeed, returns what to wait for before trying
// again. It returns nothing if the connection is over.
std::optional<descriptor_base::wait_type> WaitNeededAfter(const SSL* tls, int result) {
  const int error = SSL_get_error(tls, result);
  if (error == SSL_ERROR_WANT_READ) return descriptor_base::wait_read;
  if (error == SSL_ERROR_WANT_WRITE) return descriptor_base::wait_write;

  // Any peer can cause such a failure, so at a higher level they could fill the log.
  const char* reason = ERR_reason_error_string(ERR_peek_error());
  if (reason != nullptr) spdlog::debug("a TLS connection failed: {}", reason);

  // OpenSSL keeps its errors by thread. If this one stayed, the thread's next call would seem to
  // fail too, whichever connection it was for.
  ERR_clear_error();
  return std::nullopt;
}

}  // namespace

void Link::Open(asio::io_context& io, Socket socket, Tls::Session tls, OpenCallback on_open) {
  auto link = std::make_shared<Link>(io, std::move(socket), std::move(tls));
  asio::post(io, [link = std::move(link), on_open = std::move(on_open)]() mutable {
    link->Start(std::move(on_open));
  });
}

Link::Link(asio::io_context& io, Socket socket, Tls::Session tls)
    : socket_(std::move(socket)), tls_(std::move(tls)), readiness_(io), deadline_timer_(io) {}

Link::~Link() { readiness_.release(); }

// If a step fails here, nothing refers to the link any longer, and its destructor closes the
// socket.
void Link::Start(OpenCallback on_open) {
  asio::error_code error;
  std::ignore = readiness_.assign(socket_->descriptor(), error);
  if (error) return;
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

  const std::optional<Wait> wait = WaitNeededAfter(tls_.get(), result);
  if (!wait) {
    // Closing at once could keep the client from getting the alert that says why it has failed.
    CloseAfterPeer();
    return;
  }
  Await(*wait, [this, on_open = std::move(on_open)]() mutable { Handshake(std::move(on_open)); });
}

size_t Link::ReadNow(std::span<char> room) {
  if (input_ended()) return 0;
  if (tls_ != nullptr) return ReadWithTls(room);

  const ssize_t received = recv(socket_->descriptor(), room.data(), room.size(), 0);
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
      tls_read_waits_for_ = WaitNeededAfter(tls_.get(), result);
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
      const std::optional<Wait> wait = WaitNeededAfter(tls_.get(), result);
      if (wait != descriptor_base::wait_write) Close();
      break;
    }
    total += sent;
  }
  return total;
}

void Link::AwaitInput(Callback then) {
  if (tls_ == nullptr) {
    Await(descriptor_base::wait_read, std::move(then));
  } else if (tls_read_waits_for_) {
    Await(*tls_read_waits_for_, std::move(then));
  } else {
    // OpenSSL may already hold input, so it is worth trying to read without a wait.
    asio::post(readiness_.get_executor(), std::move(then));
  }
}

void Link::Write(std::string_view bytes, WriteCallback done) {
  Await(descriptor_base::wait_write, [this, bytes, done = std::move(done)]() mutable {
    const size_t sent = WriteNow(bytes);
    if (sent > 0 || broken()) {
      done(sent);
    } else {
      Write(bytes, std::move(done));
    }
  });
}

void Link::Await(Wait wait, Callback then) {
  readiness_.async_wait(wait, [self = shared_from_this(),
                               then = std::move(then)](const asio::error_code& error) mutable {
    if (error) self->Close();
    then();
  });
}

void Link::SetDeadline(std::chrono::nanoseconds after) {
  deadline_timer_.expires_after(after);
  // The pointer is weak so that a deadline alone does not keep the link alive.
  deadline_timer_.async_wait([weak_self = weak_from_this()](const asio::error_code& cancelled) {
    const std::shared_ptr<Link> self = weak_self.lock();
    if (self != nullptr && !cancelled) self->Close();
  });
}

void Link::Close() {
  if (state_ == State::kClosed) return;
  state_ = State::kClosed;
  shutdown(socket_->descriptor(), SHUT_RDWR);
  // This ends the waits that are under way, and makes later ones end at once.
  readiness_.release();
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
    const ssize_t received = recv(socket_->descriptor(), discarded.data(), discarded.size(), 0);
    more_may_come = received > 0 || (received < 0 && WouldBlock());
  }

  if (!more_may_come) {
    Close();
    then();
    return;
  }
  Await(descriptor_base::wait_read,
        [this, then = std::move(then)]() mutable { DiscardInput(std::move(then)); });
}

}  // namespace coppice::server
