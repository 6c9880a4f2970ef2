// The bytes of one connection, with TLS or without, for any front end.
//
// Apart from Open, everything is for the thread of the link's event loop, and all callbacks run
// there. One wait for input and one write may be under way together. A link is kept alive by its
// owner, and by a handshake, a Write or a CloseAfterPeer that is under way.
#pragma once

#include <absl/functional/any_invocable.h>
#include <sys/types.h>

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string_view>

#include "server/net/connection_table.h"
#include "server/net/event_loop.h"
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

  // Moves the socket to the thread of `loop`, and does the TLS handshake there unless `tls` is
  // null. If that succeeds, `on_open` gets a link whose deadline is kGreetingTime after the start.
  // If it fails, `on_open` is never called. Any thread may call this.
  static void Open(EventLoop& loop, Socket socket, Tls::Session tls, OpenCallback on_open);

  // Only Open makes one.
  Link(EventLoop& loop, Socket socket, Tls::Session tls);
  ~Link();

  // Whether nothing more can be read: the peer has sent its last byte, or the link is broken.
  bool input_ended() const { return state_ >= State::kInputEnded; }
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
  // many it wrote, or 0 if the link is broken. A wait that outlasts the socket's write_timeout()
  // closes the link.
  void Write(std::string_view bytes, WriteCallback done);

  // Has the link closed once `after` has passed. Each deadline replaces the one before.
  void SetDeadline(std::chrono::nanoseconds after);
  void ClearDeadline();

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
  enum class Wait : uint8_t { kForInput, kForRoom };

  // A link only ever moves down this list, and may skip steps.
  enum class State : uint8_t {
    // It is on its way to its loop, which knows nothing of it yet.
    kNew,
    kOpen,
    // A read has found the end of the input, or has failed. Writing may still work.
    kInputEnded,
    // Close was called: by the owner, at a deadline, or because a write has failed.
    kClosed,
  };

  void Start(OpenCallback on_open);
  void Handshake(OpenCallback on_open);
  size_t ReadWithTls(std::span<char> room);
  size_t WriteWithTls(std::string_view bytes);
  void WriteWhenReady(std::string_view bytes, WriteCallback done);

  EventLoop::TimerId CloseAfter(std::chrono::nanoseconds delay);
  void CancelTimer(std::optional<EventLoop::TimerId>& timer);

  // Given the result of a TLS call that did not succeed, returns what to wait for before trying
  // again. It returns nothing if the connection is over.
  std::optional<Wait> WaitNeededAfter(int tls_result);

  // Reads from the socket itself, as recv does, and tells the poller if that has drained it.
  ssize_t Receive(std::span<char> room);
  // Runs `then` when the socket is ready or the link is closed.
  void Await(Wait wait, Callback then);

  // Throws input away until it ends, then closes the link and runs `then`.
  void DiscardInput(Callback then);

  EventLoop& loop_;
  const Socket socket_;
  const Tls::Session tls_;
  std::optional<EventLoop::TimerId> deadline_;
  // It runs while a Write waits, and is independent of the deadline that the owner sets.
  std::optional<EventLoop::TimerId> write_deadline_;
  State state_ = State::kNew;
  // What OpenSSL said at the last read that it waits for. If this is empty, OpenSSL may hold input
  // that it has already taken from the socket, so waiting for the socket could take for ever.
  std::optional<Wait> tls_read_waits_for_;
};

}  // namespace coppice::server
