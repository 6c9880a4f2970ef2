#include "client/cli/work/events.h"

#include <poll.h>
#include <sys/eventfd.h>
#include <sys/prctl.h>
#include <unistd.h>

#include <atomic>
#include <cerrno>

namespace coppice::cli {
namespace {

std::atomic<int> stop_signals_caught = 0;
// Never closed, since a handler may run on another thread just as it is replaced. If it could not
// be made, each wait takes its longest time.
std::atomic<int> wake_descriptor = -1;

void OnWorkerSignal(int signal) {
  const int error = errno;
  if (signal != SIGCHLD) ++stop_signals_caught;
  eventfd_write(wake_descriptor, 1);
  errno = error;
}

}  // namespace

WorkerEvents::WorkerEvents() {
  stop_signals_caught = 0;
  if (wake_descriptor < 0) wake_descriptor = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
  struct sigaction action = {};
  action.sa_handler = OnWorkerSignal;
  action.sa_flags = SA_RESTART | SA_NOCLDSTOP;
  for (std::size_t i = 0; i < kSignals.size(); ++i) {
    sigaction(kSignals[i], nullptr, &actions_before_[i]);
    const bool under_nohup = kSignals[i] == SIGHUP && actions_before_[i].sa_handler == SIG_IGN;
    if (!under_nohup) sigaction(kSignals[i], &action, nullptr);
  }
  prctl(PR_SET_CHILD_SUBREAPER, 1);
}

WorkerEvents::~WorkerEvents() {
  prctl(PR_SET_CHILD_SUBREAPER, 0);
  for (std::size_t i = 0; i < kSignals.size(); ++i) {
    sigaction(kSignals[i], &actions_before_[i], nullptr);
  }
}

int WorkerEvents::stop_signals() const { return stop_signals_caught; }

void WorkerEvents::Wait(std::chrono::milliseconds longest) {
  pollfd woken = {.fd = wake_descriptor, .events = POLLIN};
  poll(&woken, 1, longest.count());
  eventfd_t count = 0;
  eventfd_read(wake_descriptor, &count);
}

void WorkerEvents::Wake() { eventfd_write(wake_descriptor, 1); }

}  // namespace coppice::cli
