#include "server/server.h"

#include <absl/strings/numbers.h>
#include <spdlog/spdlog.h>

#include <asio/io_context.hpp>
#include <asio/ip/tcp.hpp>
#include <asio/signal_set.hpp>
#include <asio/steady_timer.hpp>
#include <csignal>
#include <cstring>

#include "server/grpc/listener.h"
#include "server/services/services.h"
#include "storage/database.h"
#include "storage/memory/epoch.h"
#include "storage/status_macros.h"

namespace coppice::server {
namespace {

using asio::ip::tcp;
using namespace std::chrono_literals;

constexpr auto kTickInterval = 100ms;
constexpr size_t kGarbagePerTick = 100'000;

std::string ToString(const tcp::endpoint& endpoint) {
  const std::string host = endpoint.address().to_string();
  return fmt::format("{}:{}", endpoint.address().is_v6() ? "[" + host + "]" : host,
                     endpoint.port());
}

// One address, IPv4 if the name has one: gRPC would be content to bind just some of several.
absl::StatusOr<tcp::endpoint> Resolve(asio::io_context& io, const std::string& address) {
  const size_t colon = address.rfind(':');
  uint32_t port = 0;
  if (colon == std::string::npos || colon == 0 ||
      !absl::SimpleAtoi(address.substr(colon + 1), &port) || port > UINT16_MAX) {
    return absl::InvalidArgumentError(
        fmt::format("--listen needs HOST:PORT, such as 127.0.0.1:7450, not \"{}\"", address));
  }
  std::string host = address.substr(0, colon);
  if (host.front() == '[' && host.back() == ']') host = host.substr(1, host.size() - 2);

  asio::error_code error;
  const auto found =
      tcp::resolver(io).resolve(host, std::to_string(port), tcp::resolver::numeric_service, error);
  if (error) {
    return absl::InvalidArgumentError(
        fmt::format("cannot resolve \"{}\": {}", host, error.message()));
  }
  for (const auto& entry : found) {
    if (entry.endpoint().address().is_v4()) return entry.endpoint();
  }
  return found.begin()->endpoint();
}

// gRPC does not say why it cannot listen, so try first.
absl::Status CheckCanListen(asio::io_context& io, const tcp::endpoint& endpoint, bool insecure) {
  if (!endpoint.address().is_loopback() && !insecure) {
    return absl::InvalidArgumentError(
        fmt::format("anyone who can reach {} could read and change all data; listen on 127.0.0.1, "
                    "or give --insecure if the network is trusted",
                    ToString(endpoint)));
  }
  try {
    const tcp::acceptor probe(io, endpoint);
  } catch (const asio::system_error& error) {
    return absl::UnavailableError(fmt::format("cannot listen on {}: {}; choose another --listen",
                                              ToString(endpoint), error.code().message()));
  }
  return absl::OkStatus();
}

// The background work, which the main thread does between signals.
void Tick(asio::steady_timer& timer, Database& database, GrpcListener& listener) {
  database.SweepIfDue();
  listener.Tick();
  const bool behind = epoch::Collect(kGarbagePerTick) == epoch::Backlog::kReady;
  timer.expires_after(behind ? 0ms : kTickInterval);
  timer.async_wait([&](const asio::error_code& cancelled) {
    if (!cancelled) Tick(timer, database, listener);
  });
}

}  // namespace

absl::Status Serve(const Config& config) {
  asio::io_context io;
  asio::signal_set signals(io, SIGTERM, SIGINT);
  COPPICE_ASSIGN_OR_RETURN(tcp::endpoint endpoint, Resolve(io, config.listen));
  COPPICE_RETURN_IF_ERROR(CheckCanListen(io, endpoint, config.insecure));

  Scheduler scheduler(config.threads);
  Database database(scheduler, {});
  std::atomic<bool> serving{true};

  Routes routes;
  AddKvService(routes, database);
  AddKeyspacesService(routes, database);
  AddAdminService(routes, database, {std::chrono::steady_clock::now(), config.threads, true});
  AddHealthService(routes, [&] { return serving.load(); });
  AddReflectionService(routes);
  COPPICE_ASSIGN_OR_RETURN(
      const auto listener,
      GrpcListener::Start(routes, {ToString(endpoint), config.threads, config.stall_timeout}));
  endpoint.port(listener->port());
  spdlog::info("Coppice {} is listening on {}", COPPICE_VERSION, ToString(endpoint));

  asio::steady_timer timer(io);
  Tick(timer, database, *listener);
  signals.async_wait([&](const asio::error_code&, int signal) {
    spdlog::info("SIG{}: finishing the calls under way", sigabbrev_np(signal));
    io.stop();
  });
  io.run();
  serving.store(false);
  return absl::OkStatus();
}

}  // namespace coppice::server
