#include "server/net/poller.h"

#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <climits>
#include <system_error>
#include <tuple>
#include <utility>

namespace coppice::server {
namespace {

// One Collect hears of at most so many sockets. The others are the first that the next hears of.
constexpr int kMaxEventsAtOnce = 64;

// Room to write is asked for only during a wait for it. A Unix socket would report it each time
// that its peer reads.
constexpr uint32_t kUsualEvents = EPOLLET | EPOLLIN | EPOLLPRI | EPOLLRDHUP;
constexpr uint32_t kFailureEvents = EPOLLHUP | EPOLLERR;

// A socket can have two waits of one kind, as when it begins to close during a wait for input.
void AddWait(Poller::Callback& waiting, Poller::Callback then) {
  if (waiting == nullptr) {
    waiting = std::move(then);
    return;
  }
  waiting = [first = std::move(waiting), second = std::move(then)]() mutable {
    first();
    second();
  };
}

int EpollTimeoutOf(std::optional<std::chrono::milliseconds> timeout) {
  constexpr int kForEver = -1;
  if (!timeout) return kForEver;
  return static_cast<int>(std::clamp<int64_t>(timeout->count(), 0, INT_MAX));
}

}  // namespace

Poller::Poller() : epoll_(epoll_create1(EPOLL_CLOEXEC)) {
  if (epoll_ >= 0) interrupter_ = eventfd(/*count=*/0, EFD_CLOEXEC | EFD_NONBLOCK);
  // Each write to the interrupter is a change, so it never needs to be read.
  if (interrupter_ >= 0 && TryRegister(EPOLL_CTL_ADD, interrupter_, EPOLLET | EPOLLIN)) return;

  const int error = errno;
  if (interrupter_ >= 0) close(interrupter_);
  if (epoll_ >= 0) close(epoll_);
  throw std::system_error(error, std::generic_category(), "epoll");
}

Poller::~Poller() {
  // Each container is emptied before its callbacks are destroyed, so that Forget finds nothing.
  std::exchange(watched_, {}).clear();
  std::exchange(ended_waits_, {}).clear();
  close(interrupter_);
  close(epoll_);
}

bool Poller::TryWatch(int socket) {
  // If the socket already has input, registering it counts as a change.
  if (!TryRegister(EPOLL_CTL_ADD, socket, kUsualEvents)) return false;
  watched_.try_emplace(socket);
  return true;
}

void Poller::Forget(int socket) {
  const auto found = watched_.find(socket);
  if (found == watched_.end()) return;

  EndWait(found->second.on_readable);
  EndWait(found->second.on_writable);
  watched_.erase(found);
  std::ignore = TryRegister(EPOLL_CTL_DEL, socket, /*events=*/0);
}

void Poller::AwaitReadable(int socket, Callback then) {
  const auto found = watched_.find(socket);
  if (found != watched_.end() && found->second.input == Input::kDrained) {
    AddWait(found->second.on_readable, std::move(then));
  } else {
    EndWait(then);
  }
}

void Poller::AwaitWritable(int socket, Callback then) {
  // If the socket already has room, registering it again counts as a change.
  const auto found = watched_.find(socket);
  if (found != watched_.end() && TryRegister(EPOLL_CTL_MOD, socket, kUsualEvents | EPOLLOUT)) {
    AddWait(found->second.on_writable, std::move(then));
  } else {
    EndWait(then);
  }
}

void Poller::NoteDrained(int socket) {
  const auto found = watched_.find(socket);
  if (found != watched_.end() && found->second.input == Input::kMayHaveSome) {
    found->second.input = Input::kDrained;
  }
}

void Poller::NoteShortRead(int socket) {
  const auto found = watched_.find(socket);
  if (found == watched_.end() || found->second.has_had_urgent_data) return;
  if (found->second.input == Input::kMayHaveSome) found->second.input = Input::kDrained;
}

void Poller::Collect(std::optional<std::chrono::milliseconds> timeout,
                     std::vector<Callback>& ready) {
  if (!ended_waits_.empty()) timeout = std::chrono::milliseconds::zero();

  // The call fails only if a signal interrupts it, and then there are no events.
  std::array<epoll_event, kMaxEventsAtOnce> events;
  const int count = epoll_wait(epoll_, events.data(), kMaxEventsAtOnce, EpollTimeoutOf(timeout));
  for (int i = 0; i < count; ++i) NoteEvents(events[i].data.fd, events[i].events);

  for (Callback& callback : ended_waits_) ready.push_back(std::move(callback));
  ended_waits_.clear();
}

void Poller::Interrupt() const { eventfd_write(interrupter_, 1); }

void Poller::NoteEvents(int socket, uint32_t events) {
  const auto found = watched_.find(socket);
  if (found == watched_.end()) return;  // It is the interrupter.
  Watched& watched = found->second;

  if ((events & EPOLLPRI) != 0) watched.has_had_urgent_data = true;
  if ((events & (EPOLLRDHUP | kFailureEvents)) != 0) {
    watched.input = Input::kEnding;
  } else if ((events & EPOLLIN) != 0) {
    watched.input = Input::kMayHaveSome;
  }
  if (watched.input != Input::kDrained) EndWait(watched.on_readable);

  if (watched.on_writable != nullptr && (events & (EPOLLOUT | kFailureEvents)) != 0) {
    EndWait(watched.on_writable);
    std::ignore = TryRegister(EPOLL_CTL_MOD, socket, kUsualEvents);
  }
}

bool Poller::TryRegister(int operation, int descriptor, uint32_t events) const {
  epoll_event event{.events = events, .data = {.fd = descriptor}};
  return epoll_ctl(epoll_, operation, descriptor, &event) == 0;
}

void Poller::EndWait(Callback& callback) {
  if (callback != nullptr) ended_waits_.push_back(std::exchange(callback, nullptr));
}

}  // namespace coppice::server
