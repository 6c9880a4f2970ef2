#include "server/http/http_server.h"

#include <fmt/core.h>

#include <array>
#include <asio/executor_work_guard.hpp>
#include <asio/io_context.hpp>
#include <asio/post.hpp>
#include <thread>
#include <utility>
#include <vector>

#include "server/http/site.h"
#include "server/net/event_loop.h"

namespace coppice::server {
namespace {

// A request's head is its first line and its headers. No request here has a body.
constexpr size_t kMaxHeadBytes = 16 << 10;
constexpr std::string_view kEndOfHead = "\r\n\r\n";

constexpr size_t kHandlerThreads = 4;
// The most requests that may be waiting for a handler thread, or running on one.
constexpr size_t kMaxUnanswered = 256;
// How long a request with a valid token has, from its arrival until its response is sent.
constexpr auto kTimeToAnswer = 3 * kGreetingTime;

constexpr std::string_view kUriTooLong = "414 URI Too Long";
constexpr std::string_view kHeadersTooLarge = "431 Request Header Fields Too Large";
constexpr std::string_view kServiceUnavailable = "503 Service Unavailable";

// A whole response, for an error that does not come from the Site.
std::string PlainResponse(std::string_view status, std::string_view reason) {
  const size_t size_with_newline = reason.size() + 1;
  return fmt::format(
      "HTTP/1.1 {}\r\nConnection: close\r\nContent-Type: text/plain\r\nContent-Length: {}\r\n\r\n"
      "{}\n",
      status, size_with_newline, reason);
}

// A pool of threads for work that may block. Unlike asio::thread_pool, it does not hang if only
// some of its threads can be started.
class HandlerThreads {
 public:
  HandlerThreads() {
    while (threads_.size() < kHandlerThreads) {
      threads_.emplace_back([this](const std::stop_token& stop) { Run(stop); });
    }
  }

  asio::io_context& io() { return io_; }

 private:
  void Run(const std::stop_token& stop) {
    const auto keep_running = asio::make_work_guard(io_);
    const std::stop_callback stop_all(stop, [this] { io_.stop(); });
    io_.run();
  }

  asio::io_context io_;
  std::vector<std::jthread> threads_;
};

// What all the port's connections share. The handlers are last so that they end first, since they
// use the site and post to the loop.
struct HttpPort {
  Site site;
  // Counts the requests that are with the handlers. Only the loop's thread uses it.
  size_t unanswered = 0;
  EventLoop loop{"http"};
  HandlerThreads handlers;
};

// One connection, which reads one request, sends its response and closes. It lives as long as a
// callback refers to it. All of it but AnswerOnHandlerThread runs on the port's loop.
class HttpConnection : public std::enable_shared_from_this<HttpConnection> {
 public:
  HttpConnection(HttpPort& port, std::shared_ptr<Link> link)
      : port_(port), link_(std::move(link)), response_memory_(*link_->account()) {}

  void AwaitRequest() {
    link_->AwaitInput([self = shared_from_this()] { self->ReadRequest(); });
  }

 private:
  void ReadRequest() {
    // The end of the head may begin in the last bytes that were read before.
    const size_t search_from = head_.size() - std::min(head_.size(), kEndOfHead.size());
    std::array<char, kMaxHeadBytes> buffer;
    const size_t received = link_->ReadNow({buffer.data(), kMaxHeadBytes - head_.size()});
    head_.append(buffer.data(), received);

    const size_t end = head_.find(kEndOfHead, search_from);
    if (end != std::string::npos) {
      head_.resize(end + kEndOfHead.size());
      HandleRequest();
    } else if (head_.size() == kMaxHeadBytes) {
      RefuseLongRequest();
    } else if (!link_->input_ended()) {
      AwaitRequest();
    }
  }

  void RefuseLongRequest() {
    const bool first_line_is_whole = head_.find('\n') != std::string::npos;
    Send(PlainResponse(first_line_is_whole ? kHeadersTooLarge : kUriTooLong,
                       "a request is up to 16 KiB, with its URL and its headers"));
  }

  void HandleRequest() {
    // These are answered right here. So a health check never waits behind queries, and a peer
    // without a token cannot hold any up.
    if (Site::IsHealthCheck(head_) || !port_.site.HasValidToken(head_)) {
      Send(port_.site.Answer(head_));
      return;
    }

    link_->SetAuthenticated(/*authenticated=*/true);
    link_->SetDeadline(kTimeToAnswer);
    if (port_.unanswered == kMaxUnanswered) {
      Send(PlainResponse(kServiceUnavailable, "too many requests are waiting"));
      return;
    }

    ++port_.unanswered;
    asio::post(port_.handlers.io(),
               [self = shared_from_this()]() mutable { AnswerOnHandlerThread(std::move(self)); });
  }

  // It hands `self` back to the loop with the response, and keeps no reference. Otherwise the
  // connection and its link could be destroyed on this thread.
  static void AnswerOnHandlerThread(std::shared_ptr<HttpConnection> self) {
    HttpPort& port = self->port_;
    std::string response = port.site.Answer(self->head_);
    port.loop.Post([response = std::move(response), self = std::move(self)]() mutable {
      --self->port_.unanswered;
      self->Send(std::move(response));
    });
  }

  void Send(std::string response) {
    // Unlike clear(), this frees the request's memory.
    std::string().swap(head_);

    if (response_memory_.TryResize(response.size(), Claim::kMessage)) {
      response_ = std::move(response);
    } else {
      response_ = PlainResponse(kServiceUnavailable, std::string(NoRoomForAnswer().message()));
    }
    const size_t sent = link_->WriteNow(response_);
    SendRestAndClose(sent);
  }

  // `sent` is how many bytes of the response have been written so far.
  void SendRestAndClose(size_t sent) {
    if (sent == response_.size()) {
      link_->CloseAfterPeer();
      return;
    }
    link_->Write(std::string_view(response_).substr(sent),
                 [self = shared_from_this(), sent](size_t newly_sent) {
                   const bool is_broken = newly_sent == 0;
                   if (!is_broken) self->SendRestAndClose(sent + newly_sent);
                 });
  }

  HttpPort& port_;
  const std::shared_ptr<Link> link_;
  // The request so far. It needs no reservation, since the connection's allowance covers it.
  std::string head_;
  std::string response_;
  Reservation response_memory_;
};

}  // namespace

struct HttpServer::State {
  HttpPort port;
};

HttpServer::HttpServer(Parts parts) : state_(new State{.port = {.site = Site(std::move(parts))}}) {}

// The loop stops before any member is destroyed, so that it posts nothing more to the handlers.
HttpServer::~HttpServer() { state_->port.loop.Stop(); }

void HttpServer::Adopt(Link::Socket socket, Tls::Session tls) {
  HttpPort& port = state_->port;
  Link::Open(port.loop, std::move(socket), std::move(tls), [&port](std::shared_ptr<Link> link) {
    std::make_shared<HttpConnection>(port, std::move(link))->AwaitRequest();
  });
}

}  // namespace coppice::server
