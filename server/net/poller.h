// Tells which sockets are worth reading or writing, with Linux's epoll.
//
// A socket is registered once, for changes only, and the poller remembers whether it may have
// input. So a wait for input costs no system call of its own, and a socket that was read to its end
// is not read again until more has come. In return, the reader must call NoteDrained or
// NoteShortRead.
//
// Any thread may call Interrupt. All else is for one thread.
#pragma once

#include <absl/container/flat_hash_map.h>
#include <absl/functional/any_invocable.h>

#include <chrono>
#include <cstdint>
#include <optional>
#include <vector>

namespace coppice::server {

class Poller {
 public:
  using Callback = absl::AnyInvocable<void()>;

  // Throws std::system_error if the system has no descriptors for it.
  Poller();
  Poller(const Poller&) = delete;
  // Destroys the callbacks that have not been collected. Their destructors may call Forget.
  ~Poller();

  // Returns false if the system refuses. The socket must stay open until Forget.
  [[nodiscard]] bool TryWatch(int socket);
  // Ends the socket's waits, as if it were ready. It does nothing unless the socket is watched.
  void Forget(int socket);

  // Each has `then` collected once, when it is worth trying or the socket is not watched. The
  // attempt may still find that it would block.
  void AwaitReadable(int socket, Callback then);
  void AwaitWritable(int socket, Callback then);

  // Says that a read has just taken all the input that the socket had.
  void NoteDrained(int socket);
  // Says that a read has just returned fewer bytes than it had room for. That counts as
  // NoteDrained, unless the peer has ever sent urgent data.
  void NoteShortRead(int socket);

  // Appends the callbacks whose waits are over. If there are none, it first blocks until a socket
  // changes, Interrupt is called, or the timeout, if there is one, has passed.
  void Collect(std::optional<std::chrono::milliseconds> timeout, std::vector<Callback>& ready);
  // Makes the present Collect return, or else the next one.
  void Interrupt() const;

 private:
  enum class Input : uint8_t {
    kDrained,
    kMayHaveSome,
    // The peer has hung up, or the socket has failed. A read that returns the last bytes does not
    // show that, and no further change will be reported, so the socket counts as readable for good.
    kEnding,
  };

  struct Watched {
    Callback on_readable;
    Callback on_writable;
    Input input = Input::kDrained;
    // A read stops at an urgent byte (MSG_OOB), although more input may lie behind it.
    bool has_had_urgent_data = false;
  };

  void NoteEvents(int socket, uint32_t events);
  bool TryRegister(int operation, int descriptor, uint32_t events) const;
  // Moves the callback to `ended_waits_`, if there is one.
  void EndWait(Callback& callback);

  int epoll_ = -1;
  int interrupter_ = -1;  // An eventfd.
  absl::flat_hash_map<int, Watched> watched_;
  std::vector<Callback> ended_waits_;
};

}  // namespace coppice::server
