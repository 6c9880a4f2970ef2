#include "server/app/service_manager.h"

#include <fmt/core.h>
#include <spdlog/spdlog.h>

#include <asio/io_context.hpp>
#include <asio/local/datagram_protocol.hpp>
#include <chrono>
#include <cstdlib>
#include <string>

namespace coppice::server {
namespace {

void Notify(const std::string& state) {
  const char* variable = std::getenv("NOTIFY_SOCKET");
  if (variable == nullptr || *variable == '\0') return;

  // A leading @ means a name in Linux's abstract namespace, where names begin with a zero byte.
  std::string path = variable;
  if (path.front() == '@') path.front() = '\0';

  try {
    using Protocol = asio::local::datagram_protocol;
    asio::io_context io;
    Protocol::socket socket(io, Protocol{});
    socket.send_to(asio::buffer(state), Protocol::endpoint(path));
  } catch (const asio::system_error& error) {
    spdlog::warn("cannot notify the service manager at {}: {}", variable, error.code().message());
  }
}

}  // namespace

void NotifyReady() { Notify("READY=1\nSTATUS=Serving"); }

void NotifyRecovering() { Notify("STATUS=Recovering the data"); }

void NotifyReloading() {
  // A unit of Type=notify-reload needs the time, to tell this reload from an earlier one.
  const auto now = std::chrono::steady_clock::now().time_since_epoch();
  Notify(fmt::format("RELOADING=1\nMONOTONIC_USEC={}", now / std::chrono::microseconds(1)));
}

void NotifyStopping() { Notify("STOPPING=1\nSTATUS=Finishing the calls under way"); }

}  // namespace coppice::server
