#include "server/net/link.h"

#include <asio/ip/tcp.hpp>
#include <asio/post.hpp>
#include <asio/ssl/stream.hpp>
#include <asio/steady_timer.hpp>
#include <optional>
#include <utility>

namespace coppice::server {
namespace {

class SocketLink final : public Link, public std::enable_shared_from_this<SocketLink> {
 public:
  SocketLink(asio::io_context& io, int descriptor, const Tls* tls)
      : socket_(io, asio::ip::tcp::v4(), descriptor), timer_(io) {
    if (tls != nullptr) secured_.emplace(socket_, *tls->context);
  }

  void Start(Opened opened) {
    SetDeadline(kGreetingTime);
    if (!secured_) return opened(shared_from_this());
    secured_->async_handshake(asio::ssl::stream_base::server,
                              [self = shared_from_this(),
                               opened = std::move(opened)](const asio::error_code& error) mutable {
                                if (!error) opened(self);
                              });
  }

  void Read(std::span<char> room, Done done) override {
    const auto buffer = asio::buffer(room.data(), room.size());
    secured_ ? secured_->async_read_some(buffer, Calling{std::move(done)})
             : socket_.async_read_some(buffer, Calling{std::move(done)});
  }

  void Write(std::string_view bytes, Done done) override {
    const auto buffer = asio::buffer(bytes);
    secured_ ? secured_->async_write_some(buffer, Calling{std::move(done)})
             : socket_.async_write_some(buffer, Calling{std::move(done)});
  }

  size_t WriteNow(std::string_view bytes) override {
    return secured_
               ? 0
               : std::max<ssize_t>(
                     send(socket_.native_handle(), bytes.data(), bytes.size(), MSG_NOSIGNAL), 0);
  }

  void SetDeadline(std::chrono::nanoseconds after) override {
    timer_.expires_after(after);
    if (after == after.zero()) return;
    timer_.async_wait([weak = weak_from_this()](const asio::error_code& replaced) {
      if (const auto self = weak.lock(); self && !replaced) self->Close();
    });
  }

  void Close() override {
    asio::error_code ignored;
    std::ignore = socket_.close(ignored);
  }

 private:
  struct Calling {
    void operator()(const asio::error_code& error, size_t bytes) { done(error ? 0 : bytes); }
    Done done;
  };

  asio::ip::tcp::socket socket_;
  std::optional<asio::ssl::stream<asio::ip::tcp::socket&>> secured_;
  asio::steady_timer timer_;
};

}  // namespace

void Link::Open(asio::io_context& io, int descriptor, const Tls* tls, Opened opened) {
  asio::post(io, [link = std::make_shared<SocketLink>(io, descriptor, tls),
                  opened = std::move(opened)]() mutable { link->Start(std::move(opened)); });
}

}  // namespace coppice::server
