// Reserves loopback ports for the servers that a benchmark starts.
#pragma once

#include <fmt/core.h>
#include <netinet/in.h>
#include <sys/socket.h>
#include <unistd.h>

#include <cerrno>
#include <cstring>
#include <string>

#include "bench/harness/failure.h"

namespace coppice::bench {

// A free loopback port for a child to listen on. It stays bound here, without listening, so that
// the kernel gives it to nobody else, even while the child restarts. The child must set
// SO_REUSEADDR, as servers do.
class Port {
 public:
  Port() : socket_(socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0)) {
    const int on = 1;
    socklen_t size = sizeof address_;
    if (bind(socket_, Generic(), size) != 0 || getsockname(socket_, Generic(), &size) != 0 ||
        setsockopt(socket_, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on) != 0) {
      const int error = errno;
      close(socket_);
      Fail("cannot reserve a port: {}", std::strerror(error));
    }
  }
  Port(const Port&) = delete;
  Port& operator=(const Port&) = delete;
  ~Port() { close(socket_); }

  [[nodiscard]] int number() const { return ntohs(address_.sin_port); }
  [[nodiscard]] std::string address() const { return fmt::format("127.0.0.1:{}", number()); }

  [[nodiscard]] bool IsOpen() {
    const int probe = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
    const bool open = connect(probe, Generic(), sizeof address_) == 0;
    close(probe);
    return open;
  }

 private:
  sockaddr* Generic() { return reinterpret_cast<sockaddr*>(&address_); }

  int socket_;
  sockaddr_in address_{.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
};

}  // namespace coppice::bench
