#include "bench/peers/redis_driver.h"

#include <fmt/core.h>
#include <hiredis/hiredis.h>
#include <poll.h>
#include <sys/socket.h>

#include <cerrno>
#include <cstring>
#include <functional>
#include <string>
#include <string_view>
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
  std::string right_replies;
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

  absl::Status Run(int port) {
    for (int i = 0; i < meter_.clients(); ++i) {
      absl::StatusOr<RedisConnection> connection = ConnectToRedis(port);
      if (!connection.ok()) return connection.status();
      sockets_.push_back({.fd = (*connection)->fd, .events = POLLIN});
      clients_.push_back({.connection = *std::move(connection)});
    }
    for (size_t i = 0; i < clients_.size(); ++i) {
      if (absl::Status status = SendNext(i); !status.ok()) return status;
    }
    while (done_ < clients_.size()) {
      const int ready = poll(sockets_.data(), sockets_.size(), workload_.timeout.count());
      if (ready < 0) return SystemError("poll");
      if (ready == 0) return absl::DeadlineExceededError("no reply");
      for (size_t i = 0; i < clients_.size(); ++i) {
        if (sockets_[i].revents == 0) continue;
        if (absl::Status status = Receive(i); !status.ok()) return status;
      }
    }
    return absl::OkStatus();
  }

 private:
  absl::Status SendNext(size_t index) {
    Client& client = clients_[index];
    if (!meter_.Deal(client.batch)) {
      sockets_[index].fd = -1;
      ++done_;
      return absl::OkStatus();
    }
    client.received_bytes = 0;
    client.right_replies = replies_.Fill(client.batch.steps);
    // Blocking is safe: Redis goes on reading while its replies wait.
    for (std::string_view rest = request_.Fill(client.batch.steps); !rest.empty();) {
      const ssize_t sent = send(sockets_[index].fd, rest.data(), rest.size(), MSG_NOSIGNAL);
      if (sent < 0) return SystemError("send");
      rest.remove_prefix(sent);
    }
    return absl::OkStatus();
  }

  absl::Status Receive(size_t index) {
    Client& client = clients_[index];
    const ssize_t received = recv(sockets_[index].fd, buffer_.data(), buffer_.size(), 0);
    if (received < 0) return SystemError("recv");
    if (received == 0) return absl::UnavailableError("the server hung up");
    const std::string_view bytes(buffer_.data(), received);
    if (client.right_replies.compare(client.received_bytes, bytes.size(), bytes) != 0) {
      return absl::InternalError("a wrong reply among: " +
                                 absl::CHexEscape(std::string(bytes.substr(0, 200))));
    }
    client.received_bytes += received;
    if (client.received_bytes < client.right_replies.size()) return absl::OkStatus();
    meter_.Complete(client.batch);
    return SendNext(index);
  }

  const load::Workload& workload_;
  load::Meter& meter_;
  load::BatchTemplate request_;
  load::BatchTemplate replies_;
  std::vector<char> buffer_ = std::vector<char>(256 << 10);
  // By the same index.
  std::vector<Client> clients_;
  std::vector<pollfd> sockets_;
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
