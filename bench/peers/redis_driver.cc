#include "bench/peers/redis_driver.h"

#include <fmt/core.h>
#include <hiredis/hiredis.h>
#include <sys/epoll.h>
#include <sys/socket.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <cstring>
#include <deque>
#include <functional>
#include <span>
#include <string>
#include <string_view>
#include <thread>
#include <utility>
#include <vector>

#include "absl/strings/escaping.h"
#include "client/load/batch_template.h"
#include "client/load/meter.h"

namespace coppice::bench {
namespace {

absl::Status SystemError(const char* call) {
  return absl::UnavailableError(fmt::format("{}: {}", call, std::strerror(errno)));
}

std::string Bulk(std::string_view bytes) {
  return fmt::format("${}\r\n{}\r\n", bytes.size(), bytes);
}

std::string EncodeCommand(RedisLayout layout, const load::Step& step, const std::string& key,
                          const std::string& value) {
  if (step.operation == load::Operation::kGet) return "*2\r\n" + Bulk("GET") + Bulk(key);
  if (step.operation == load::Operation::kScan) {
    return "*7\r\n" + Bulk("ZRANGEBYLEX") + Bulk("all") + Bulk("[" + key) + Bulk("+") +
           Bulk("LIMIT") + Bulk("0") + Bulk(std::to_string(step.length));
  }
  return layout == RedisLayout::kStrings
             ? "*3\r\n" + Bulk("SET") + Bulk(key) + Bulk(value)
             : "*4\r\n" + Bulk("ZADD") + Bulk("all") + Bulk("0") + Bulk(key + value);
}

std::string EncodeReply(RedisLayout layout, const load::Dataset& dataset, const load::Step& step,
                        const std::string&, const std::string& value) {
  if (step.operation == load::Operation::kGet) return Bulk(value);
  if (step.operation == load::Operation::kPut) {
    return layout == RedisLayout::kStrings ? "+OK\r\n" : ":1\r\n";
  }
  std::string reply = fmt::format("*{}\r\n", step.length);
  const std::string member = Bulk(std::string(dataset.key_bytes + dataset.value_bytes, ' '));
  for (int i = 0; i < step.length; ++i) {
    reply += member;
    char* value_start = &reply[reply.size() - 2 - dataset.value_bytes];
    dataset.WriteKey(step.key + i, value_start - dataset.key_bytes);
    dataset.WriteValue(step.key + i, value_start);
  }
  return reply;
}

struct Client {
  RedisConnection connection;
  load::Batch batch;
  size_t received_bytes = 0;
};

// One thread's clients.
class Loop {
 public:
  Loop(const load::Workload& workload, RedisLayout layout, load::Meter& meter)
      : workload_(workload),
        meter_(meter),
        request_(workload.dataset, "", std::bind_front(EncodeCommand, layout)),
        replies_(workload.dataset, "", std::bind_front(EncodeReply, layout, workload.dataset)) {}
  Loop(const Loop&) = delete;
  Loop& operator=(const Loop&) = delete;
  ~Loop() { close(epoll_); }

  absl::Status Run(int port) {
    for (int i = 0; i < meter_.clients(); ++i) {
      if (absl::Status status = AddClient(port); !status.ok()) return status;
    }
    while (done_ < clients_.size()) {
      absl::Status status = idle_.empty() ? ReceiveInTime() : SendOrWait();
      if (!status.ok()) return status;
    }
    return absl::OkStatus();
  }

 private:
  absl::Status AddClient(int port) {
    absl::StatusOr<RedisConnection> connection = ConnectToRedis(port);
    if (!connection.ok()) return connection.status();
    Client& client = clients_.emplace_back(Client{.connection = *std::move(connection)});
    epoll_event event{.events = EPOLLIN, .data = {.ptr = &client}};
    if (epoll_ctl(epoll_, EPOLL_CTL_ADD, client.connection->fd, &event) != 0) {
      return SystemError("epoll");
    }
    idle_.push_back(&client);
    return absl::OkStatus();
  }

  // Gives an idle client the batch that is due, or else waits until it is due or a reply comes. It
  // waits just as the gRPC driver has to, so that both keep a rate equally well: exactly while no
  // batch is in flight, and otherwise in whole milliseconds.
  absl::Status SendOrWait() {
    const std::chrono::nanoseconds wait = meter_.TimeUntilDue();
    if (wait.count() == 0) {
      Client& client = *idle_.front();
      idle_.pop_front();
      return SendNext(client);
    }
    if (idle_.size() + done_ == clients_.size()) {
      std::this_thread::sleep_for(wait);
      return absl::OkStatus();
    }
    return ReceiveFromOne(std::chrono::ceil<std::chrono::milliseconds>(wait)).status();
  }

  absl::Status ReceiveInTime() {
    const absl::StatusOr<bool> received = ReceiveFromOne(workload_.timeout);
    if (received.ok() && !*received) return absl::DeadlineExceededError("no reply");
    return received.status();
  }

  // Returns whether any client had something to read in time.
  absl::StatusOr<bool> ReceiveFromOne(std::chrono::milliseconds patience) {
    if (readable_.empty()) {
      const int count = epoll_wait(epoll_, events_.data(), events_.size(), patience.count());
      if (count < 0) return SystemError("epoll_wait");
      if (count == 0) return false;
      readable_ = std::span(events_).first(count);
    }
    Client& client = *static_cast<Client*>(readable_.front().data.ptr);
    readable_ = readable_.subspan(1);
    if (absl::Status status = Receive(client); !status.ok()) return status;
    return true;
  }

  absl::Status SendNext(Client& client) {
    if (!meter_.Deal(client.batch)) {
      ++done_;
      return absl::OkStatus();
    }
    client.received_bytes = 0;
    // Blocking is safe: Redis goes on reading while its replies wait.
    for (std::string_view rest = request_.Fill(client.batch.steps); !rest.empty();) {
      const ssize_t sent = send(client.connection->fd, rest.data(), rest.size(), MSG_NOSIGNAL);
      if (sent < 0) return SystemError("send");
      rest.remove_prefix(sent);
    }
    return absl::OkStatus();
  }

  absl::Status Receive(Client& client) {
    const ssize_t received = recv(client.connection->fd, buffer_.data(), buffer_.size(), 0);
    if (received < 0) return SystemError("recv");
    if (received == 0) return absl::UnavailableError("the server hung up");
    const std::string_view bytes(buffer_.data(), received);
    // Made here, in one buffer for all clients, they are still in the cache when they are compared.
    const std::string_view right_replies = replies_.Fill(client.batch.steps);
    if (right_replies.substr(client.received_bytes, bytes.size()) != bytes) {
      return absl::InternalError("a wrong reply among: " +
                                 absl::CHexEscape(std::string(bytes.substr(0, 200))));
    }
    client.received_bytes += received;
    if (client.received_bytes == right_replies.size()) {
      meter_.Complete(client.batch);
      idle_.push_back(&client);
    }
    return absl::OkStatus();
  }

  const load::Workload& workload_;
  load::Meter& meter_;
  load::BatchTemplate request_;
  load::BatchTemplate replies_;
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

absl::StatusOr<RedisConnection> ConnectToRedis(int port) {
  RedisConnection connection(redisConnect("127.0.0.1", port), redisFree);
  if (connection == nullptr) return absl::ResourceExhaustedError("no memory for a connection");
  if (connection->err != 0 || redisSetTimeout(connection.get(), {.tv_sec = 60}) != REDIS_OK) {
    return absl::UnavailableError(connection->errstr);
  }
  return connection;
}

absl::StatusOr<load::LoadResult> DriveRedis(int port, const load::Workload& workload,
                                            RedisLayout layout) {
  return load::Measure(workload,
                       [&](load::Meter& meter) { return Loop(workload, layout, meter).Run(port); });
}

}  // namespace coppice::bench
