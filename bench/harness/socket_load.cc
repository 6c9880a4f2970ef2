#include "bench/harness/socket_load.h"

#include <sys/epoll.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <cstring>
#include <deque>
#include <exception>
#include <thread>
#include <utility>
#include <vector>

#include "bench/harness/failure.h"

namespace coppice::bench {
namespace {

class SocketLoop {
 public:
  SocketLoop(const load::Workload& workload, load::Meter& meter)
      : timeout_(workload.timeout), meter_(meter) {}
  SocketLoop(const SocketLoop&) = delete;
  SocketLoop& operator=(const SocketLoop&) = delete;
  ~SocketLoop() { close(epoll_); }

  void Add(std::unique_ptr<SocketClient> connection) {
    Client& client = clients_.emplace_back(Client{.connection = std::move(connection)});
    epoll_event event{.events = EPOLLIN, .data = {.ptr = &client}};
    if (epoll_ctl(epoll_, EPOLL_CTL_ADD, client.connection->descriptor(), &event) != 0) {
      Fail("epoll_ctl: {}", std::strerror(errno));
    }
    idle_.push_back(&client);
  }

  void Run() {
    while (done_ < clients_.size()) {
      if (!idle_.empty()) {
        SendOrWait();
      } else if (!ReceiveFromOne(timeout_)) {
        Fail("no reply for {} ms", timeout_.count());
      }
    }
  }

 private:
  struct Client {
    std::unique_ptr<SocketClient> connection;
    load::Batch batch;
  };

  // Gives an idle client the batch that is due, or else waits until it is due or a reply comes. It
  // waits just as the gRPC library has to, so that all drivers keep a rate equally well: exactly
  // while no batch is in flight, and otherwise in whole milliseconds.
  void SendOrWait() {
    const std::chrono::nanoseconds wait = meter_.TimeUntilDue();
    if (wait.count() == 0) {
      Client& client = *idle_.front();
      idle_.pop_front();
      if (meter_.Deal(client.batch)) {
        client.connection->Send(client.batch.steps);
      } else {
        ++done_;
      }
    } else if (idle_.size() + done_ == clients_.size()) {
      std::this_thread::sleep_for(wait);
    } else {
      ReceiveFromOne(std::chrono::ceil<std::chrono::milliseconds>(wait));
    }
  }

  // Returns whether any client had something to read in time.
  bool ReceiveFromOne(std::chrono::milliseconds patience) {
    if (readable_.empty()) {
      const int count = epoll_wait(epoll_, events_.data(), events_.size(), patience.count());
      if (count < 0) Fail("epoll_wait: {}", std::strerror(errno));
      if (count == 0) return false;
      readable_ = std::span(events_).first(count);
    }
    Client& client = *static_cast<Client*>(readable_.front().data.ptr);
    readable_ = readable_.subspan(1);

    const bool is_answered = client.connection->Receive(buffer_);
    if (is_answered) {
      meter_.Complete(client.batch);
      idle_.push_back(&client);
    }
    return true;
  }

  const std::chrono::milliseconds timeout_;
  load::Meter& meter_;
  std::vector<char> buffer_ = std::vector<char>(256 << 10);
  int epoll_ = epoll_create1(EPOLL_CLOEXEC);
  std::array<epoll_event, 64> events_{};
  // Those of `events_` that have not been handled.
  std::span<epoll_event> readable_;
  std::deque<Client> clients_;
  // Those that wait for a batch.
  std::deque<Client*> idle_;
  size_t done_ = 0;
};

}  // namespace

absl::Status DriveSockets(const load::Workload& workload, load::Meter& meter,
                          const std::function<std::unique_ptr<SocketClient>()>& connect) try {
  SocketLoop loop(workload, meter);
  for (int i = 0; i < meter.clients(); ++i) loop.Add(connect());
  loop.Run();
  return absl::OkStatus();
} catch (const std::exception& error) {
  return absl::InternalError(error.what());
}

}  // namespace coppice::bench
