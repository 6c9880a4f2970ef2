#include "server/net/acceptor.h"

#include <fmt/core.h>
#include <netinet/tcp.h>
#include <spdlog/spdlog.h>
#include <sys/resource.h>

#include <algorithm>
#include <bit>
#include <utility>

namespace coppice::server {
namespace {

// Ours from the start, and those that files may yet need.
constexpr rlim_t kOtherDescriptors = 32;

// A new descriptor is the lowest that is free, so its number says that so many are open. That
// counts gRPC's connections too, whose ends it does not report.
int FirstRefusedDescriptor(size_t max_connections) {
  rlimit limit{};
  getrlimit(RLIMIT_NOFILE, &limit);
  return static_cast<int>(
      std::min(max_connections + kOtherDescriptors, limit.rlim_cur - kOtherDescriptors));
}

}  // namespace

absl::StatusOr<std::unique_ptr<Acceptor>> Acceptor::Open(asio::io_context& io, Address& address,
                                                         size_t max_connections, Traffic& traffic,
                                                         Handler handler) {
  try {
    asio::ip::tcp::acceptor socket(io, {asio::ip::make_address(address.host), address.port});
    socket.non_blocking(true);
    address.port = socket.local_endpoint().port();
    return std::unique_ptr<Acceptor>(
        new Acceptor(std::move(socket), max_connections, traffic, std::move(handler)));
  } catch (const asio::system_error& error) {
    return absl::UnavailableError(fmt::format("cannot listen on {}: {}; choose another {}",
                                              address.ToString(), error.code().message(),
                                              address.flag));
  }
}

Acceptor::Acceptor(asio::ip::tcp::acceptor socket, size_t max_connections, Traffic& traffic,
                   Handler handler)
    : socket_(std::move(socket)),
      pause_(socket_.get_executor()),
      first_refused_descriptor_(FirstRefusedDescriptor(max_connections)),
      traffic_(traffic),
      handler_(std::move(handler)) {
  Await();
}

void Acceptor::Await() {
  socket_.async_wait(asio::socket_base::wait_read, [this](const asio::error_code& closed) {
    if (!closed) AcceptSome();
  });
}

void Acceptor::AcceptSome() {
  for (int i = 0; i < 64; ++i) {
    const int descriptor =
        accept4(socket_.native_handle(), nullptr, nullptr, SOCK_NONBLOCK | SOCK_CLOEXEC);
    if (descriptor < 0 && errno == EAGAIN) return Await();
    if (descriptor < 0) break;
    if (descriptor < first_refused_descriptor_) {
      const int on = 1;
      setsockopt(descriptor, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
      setsockopt(descriptor, SOL_SOCKET, SO_KEEPALIVE, &on, sizeof on);
      handler_(descriptor);
      continue;
    }
    close(descriptor);
    if (const uint64_t refused = ++traffic_.refused_connections; std::has_single_bit(refused)) {
      spdlog::warn(
          "refused {} connections so far: --max-connections or the limit on open files is reached",
          refused);
    }
  }
  pause_.expires_after(std::chrono::milliseconds(1));
  pause_.async_wait([this](const asio::error_code& closed) {
    if (!closed) AcceptSome();
  });
}

}  // namespace coppice::server
