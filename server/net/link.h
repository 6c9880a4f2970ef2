// A connection, with TLS or without. All is for the one thread that runs its io_context. One read
// and one write may be under way together.
#pragma once

#include <absl/functional/any_invocable.h>

#include <asio/io_context.hpp>
#include <chrono>
#include <cstddef>
#include <memory>
#include <span>
#include <string_view>

#include "server/net/tls.h"

namespace coppice::server {

// For a client to finish its handshake and to show who it is.
inline constexpr auto kGreetingTime = std::chrono::seconds(10);

class Link {
 public:
  // Gets how many bytes were moved. 0: the connection has ended.
  using Done = absl::AnyInvocable<void(size_t)>;
  using Opened = absl::AnyInvocable<void(std::shared_ptr<Link>)>;

  // Any thread may call this. If the handshake succeeds, `opened` gets a link whose deadline is
  // kGreetingTime after the start. `tls` may be null.
  static void Open(asio::io_context& io, int descriptor, const Tls* tls, Opened opened);

  virtual ~Link() = default;

  virtual void Read(std::span<char> room, Done done) = 0;
  // Writes some of the bytes.
  virtual void Write(std::string_view bytes, Done done) = 0;
  // What it can without waiting, which may be nothing. No Write may be under way.
  virtual size_t WriteNow(std::string_view bytes) = 0;

  // It is closed then. Each replaces the one before, and zero is none.
  virtual void SetDeadline(std::chrono::nanoseconds after) = 0;
  virtual void Close() = 0;
};

}  // namespace coppice::server
