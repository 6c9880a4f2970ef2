#include "server/net/acceptor.h"

#include <fmt/core.h>
#include <netinet/tcp.h>
#include <spdlog/spdlog.h>

#include <algorithm>
#include <asio/ip/tcp.hpp>
#include <asio/local/stream_protocol.hpp>
#include <bit>
#include <cstring>
#include <utility>

namespace coppice::server {
namespace {

using namespace std::chrono_literals;

// After so many connections in a row the acceptor pauses, so that its thread's other work goes on.
constexpr int kAcceptsPerTurn = 64;
constexpr auto kPauseBetweenTurns = 1ms;
constexpr auto kPauseAfterShortage = 100ms;

// A peer that has vanished is probed after 30 s of silence, and given up 30 s later.
constexpr int kSecondsBeforeProbing = 30;
constexpr int kSecondsBetweenProbes = 10;
constexpr int kProbesBeforeGivingUp = 3;

// The bounds on how long a peer may leave data unacknowledged. The lower one is the time that the
// probes take to give up.
constexpr std::chrono::nanoseconds kMinUnacknowledgedTime = 60s;
constexpr std::chrono::nanoseconds kMaxUnacknowledgedTime = 24h;

void SetOption(int descriptor, int level, int name, int value) {
  setsockopt(descriptor, level, name, &value, sizeof value);
}

void EnableOption(int descriptor, int level, int name) { SetOption(descriptor, level, name, 1); }

// How long a peer may take none of the data that waits for it.
std::chrono::nanoseconds UnacknowledgedTime(const Acceptor::SocketOptions& options) {
  return std::clamp(options.stall_timeout, kMinUnacknowledgedTime, kMaxUnacknowledgedTime);
}

// Such a peer cannot vanish unnoticed, since the kernel closes its end. But the kernel never ends
// one that reads nothing, so its link has to.
void ConfigureUnixSocket(ConnectionTable::Socket& socket, const Acceptor::SocketOptions& options) {
  SetOption(socket.descriptor(), SOL_SOCKET, SO_SNDBUF, static_cast<int>(options.max_unsent_bytes));
  socket.set_write_timeout(UnacknowledgedTime(options));
}

void ConfigureTcpSocket(int descriptor, const Acceptor::SocketOptions& options) {
  EnableOption(descriptor, IPPROTO_TCP, TCP_NODELAY);
  // The kernel's buffers are kept small, because they count against a container's memory too.
  SetOption(descriptor, IPPROTO_TCP, TCP_NOTSENT_LOWAT, static_cast<int>(options.max_unsent_bytes));

  EnableOption(descriptor, SOL_SOCKET, SO_KEEPALIVE);
  SetOption(descriptor, IPPROTO_TCP, TCP_KEEPIDLE, kSecondsBeforeProbing);
  SetOption(descriptor, IPPROTO_TCP, TCP_KEEPINTVL, kSecondsBetweenProbes);
  SetOption(descriptor, IPPROTO_TCP, TCP_KEEPCNT, kProbesBeforeGivingUp);

  // Probes go out only while all data is acknowledged. This timeout finds a peer that vanishes at
  // any other time. It also ends a live peer that reads nothing, so it follows the stall timeout.
  const std::chrono::nanoseconds timeout = UnacknowledgedTime(options);
  SetOption(descriptor, IPPROTO_TCP, TCP_USER_TIMEOUT, static_cast<int>(timeout / 1ms));
}

// Of a trouble that repeats, only the 1st, 2nd, 4th, 8th and so on are logged, so that it cannot
// flood the log.
bool IsWorthLogging(uint64_t occurrence) { return std::has_single_bit(occurrence); }

// Whether an errno means that descriptors or memory have run out.
bool IsShortage(int error) {
  return error == EMFILE || error == ENFILE || error == ENOBUFS || error == ENOMEM;
}

// This and the next throw what Asio throws.
ListeningSocket ListenOnTcp(asio::io_context& io, Address& address) {
  const asio::ip::tcp::endpoint endpoint(asio::ip::make_address(address.host), address.port);
  asio::ip::tcp::acceptor socket(io, endpoint);
  socket.non_blocking(true);
  address.port = socket.local_endpoint().port();
  return {.descriptor = {io, socket.release()}};
}

absl::StatusOr<ListeningSocket> ListenOnUnix(asio::io_context& io, const Address& address) {
  asio::local::stream_protocol::acceptor socket(io, asio::local::stream_protocol());
  socket.non_blocking(true);
  auto file = SocketFile::Listen(socket.native_handle(), address.path, address.socket_mode);
  if (!file.ok()) {
    return absl::UnavailableError(fmt::format("cannot listen on {}: {}; choose another {}",
                                              address.ToString(),
                                              std::string(file.status().message()), address.flag));
  }
  return ListeningSocket{.descriptor = {io, socket.release()}, .file = *std::move(file)};
}

}  // namespace

absl::StatusOr<ListeningSocket> ListenOn(asio::io_context& io, Address& address) {
  try {
    if (address.is_unix()) return ListenOnUnix(io, address);
    return ListenOnTcp(io, address);
  } catch (const asio::system_error& error) {
    const std::string advice = IsShortage(error.code().value()) ? "raise the limit on open files"
                                                                : "choose another " + address.flag;
    return absl::UnavailableError(fmt::format("cannot listen on {}: {}; {}", address.ToString(),
                                              error.code().message(), advice));
  }
}

Acceptor::Acceptor(ListeningSocket listening, ConnectionTable& connections, SocketOptions options,
                   Traffic& traffic, Handler handler)
    : listening_(std::move(listening)),
      pause_timer_(listening_.descriptor.get_executor()),
      connections_(connections),
      options_(options),
      traffic_(traffic),
      handler_(std::move(handler)) {
  AcceptWhenReady();
}

void Acceptor::AcceptSome() {
  for (int i = 0; i < kAcceptsPerTurn; ++i) {
    const int descriptor = accept4(listening_.descriptor.native_handle(), nullptr, nullptr,
                                   SOCK_NONBLOCK | SOCK_CLOEXEC);
    const int error = errno;
    if (descriptor >= 0) {
      Admit(descriptor);
      continue;
    }

    if (error == EAGAIN) {
      AcceptWhenReady();
      return;
    }
    if (IsShortage(error)) {
      ++shortages_;
      if (IsWorthLogging(shortages_)) {
        spdlog::warn("cannot accept connections for now: {}", std::strerror(error));
      }
      AcceptAfter(kPauseAfterShortage);
      return;
    }
    // Any other error concerns only one connection, such as one that its peer has already reset.
  }
  AcceptAfter(kPauseBetweenTurns);
}

void Acceptor::AcceptWhenReady() {
  listening_.descriptor.async_wait(asio::posix::descriptor_base::wait_read,
                                   [this](const asio::error_code& cancelled) {
                                     if (!cancelled) AcceptSome();
                                   });
}

void Acceptor::AcceptAfter(std::chrono::milliseconds pause) {
  pause_timer_.expires_after(pause);
  pause_timer_.async_wait([this](const asio::error_code& cancelled) {
    if (!cancelled) AcceptSome();
  });
}

void Acceptor::Admit(int descriptor) {
  try {
    std::unique_ptr<ConnectionTable::Socket> socket = connections_.Admit(descriptor);
    if (socket != nullptr) {
      if (listening_.file != nullptr) {
        ConfigureUnixSocket(*socket, options_);
      } else {
        ConfigureTcpSocket(descriptor, options_);
      }
      handler_(std::move(socket));
      return;
    }
  } catch (const std::bad_alloc&) {
    ++traffic_.refused_connections;
    return;
  }

  const uint64_t refused = traffic_.refused_connections.fetch_add(1) + 1;
  if (IsWorthLogging(refused)) {
    spdlog::warn(
        "refused {} connections so far: --max-connections or the limit on open files is reached",
        refused);
  }
}

}  // namespace coppice::server
