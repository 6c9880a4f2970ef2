// The bytes of one connection, with TLS or without, for any front end.
//
// Apart from Open, everything is for the one thread that runs the link's io_context, and all
// callbacks run there. One wait for input and one write may be under way together. A link is kept
// alive by its owner, and while it waits for its socket.
#pragma once

#include <absl/functional/any_invocable.h>

#include <asio/io_context.hpp>
#include <asio/posix/stream_descriptor.hpp>
#include <asio/steady_timer.hpp>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string_view>

#include "server/net/connection_table.h"
#include "server/net/tls.h"

namespace coppice::server {

// How long a new client has to finish its handshake and to show who it is.
inline constexpr auto kGreetingTime = std::chrono::seconds(10);

class Link : public std::enable_shared_from_this<Link> {
 public:
  using Socket = std::unique_ptr<ConnectionTable::Socket>;
  using Callback = absl::AnyInvocable<void()>;
  using OpenCallback = absl::AnyInvocable<void(std::shared_ptr<Link>)>;
  using WriteCallback = absl::AnyInvocable<void(size_t bytes_written)>;

  // Moves the socket to the thread of `io`, and does the TLS handshake there unless `tls` is null.
  // If that succeeds, `on_open` gets a link whose deadline is kGreetingTime after the start. If it
  // fails, `on_open` is never called. Any thread may call this.
  static void Open(asio::io_context& io, Socket socket, Tls::Session tls, OpenCallback on_open);

  // Only Open makes one.
  Link(asio::io_context& io, Socket socket, Tls::Session tls);
  ~Link();

  // Whether nothing more can be read: the peer has sent its last byte, or the link is broken.
  bool input_ended() const { return state_ != State::kOpen; }
  // Whether nothing more can be written either: the connection has failed, or was closed.
  bool broken() const { return state_ == State::kClosed; }

  // Reads what it can without waiting, and returns the number of bytes. If that is 0, input_ended()
  // tells whether more may come.
  size_t ReadNow(std::span<char> room);
  // Writes what it can without waiting, and returns the number of bytes, which may be 0. The bytes
  // that were not written must be the first that are offered next.
  size_t WriteNow(std::string_view bytes);

  // Runs `then` later, when it is worth trying to read or the link is closed.
  void AwaitInput(Callback then);
  // Waits until it can write some of the bytes, which must stay valid meanwhile. `done` gets how
  // many it wrote, or 0 if the link is broken.
  void Write(std::string_view bytes, WriteCallback done);

  // Has the link closed once `after` has passed. Each deadline replaces the one before.
  void SetDeadline(std::chrono::nanoseconds after);
  void ClearDeadline() { deadline_timer_.cancel(); }

  // Ends the connection at once. The callbacks of the waits that are under way still run.
  void Close();
  // Ends the output, closes when the peer has or after a few seconds, and then runs `then`. Closing
  // at once would reset the connection if input is unread, and the peer could lose what was written
  // last.
  void CloseAfterPeer(Callback then = [] {});

  // Says whether the peer has shown a valid token. If it has not, the connection may be evicted to
  // make room for another; see ConnectionTable.
  void SetAuthenticated(bool authenticated) {
    if (authenticated) {
      socket_->MarkAuthenticated();
    } else {
      socket_->MarkAnonymous();
    }
  }

  const std::shared_ptr<BufferAccount>& account() const { return socket_->account(); }

 private:
  using Wait = asio::posix::descriptor_base::wait_type;

  // A link only ever moves down this list, and may skip kInputEnded.
  enum class State : uint8_t {
    kOpen,
    // A read has found the end of the input, or has failed. Writing may still work.
    kInputEnded,
    // Close was called: by the owner, at the deadline, or because a write or a wait has failed.
    kClosed,
  };

  void Start(OpenCallback on_open);
  void Handshake(OpenCallback on_open);
  size_t ReadWithTls(std::span<char> room);
  size_t WriteWithTls(std::string_view bytes);

  // Runs `then` when the socket is ready. If the wait fails, it closes the link first.
  void Await(Wait wait, Callback then);

  // Throws input away until it ends, then closes the link and runs `then`.
  void DiscardInput(Callback then);

  const Socket socket_;
  const Tls::Session tls_;
  // Only for waiting until the socket is ready. It does not own the descriptor: `socket_` does.
  asio::posix::stream_descriptor readiness_;
  asio::steady_timer deadline_timer_;
  State state_ = State::kOpen;
  // What OpenSSL said at the last read that it waits for. If this is empty, OpenSSL may hold input
  // that it has already taken from the socket, so waiting for the socket could take for ever.
  std::optional<Wait> tls_read_waits_for_;
};

}  // namespace coppice::server
