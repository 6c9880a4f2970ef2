#include "bench/peers/redis_driver.h"

#include <fmt/core.h>
#include <hiredis/hiredis.h>
#include <poll.h>
#include <sys/socket.h>

#include <cerrno>
#include <cstring>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "client/load/meter.h"
#include "client/load/request_template.h"

namespace coppice::bench {
namespace {

constexpr std::string_view kLineEnd = "\r\n";

absl::Status SystemError(const char* call) {
  return absl::UnavailableError(fmt::format("{}: {}", call, std::strerror(errno)));
}

std::string Bulk(std::string_view bytes) {
  return fmt::format("${}\r\n{}\r\n", bytes.size(), bytes);
}

struct Client {
  RedisConnection connection;
  load::Batch batch;
  // Has room for a whole batch's replies.
  std::string replies;
  size_t received_bytes = 0;
  size_t checked_replies = 0;
};

// One thread's clients.
class Loop {
 public:
  Loop(const load::Workload& workload, load::Meter& meter)
      : workload_(workload),
        meter_(meter),
        gets_(workload.operation == load::Operation::kGet),
        request_(workload, "",
                 [this](const std::string& key, const std::string& value) {
                   return gets_ ? "*2\r\n" + Bulk("GET") + Bulk(key)
                                : "*3\r\n" + Bulk("SET") + Bulk(key) + Bulk(value);
                 }),
        reply_head_(gets_ ? fmt::format("${}\r\n", workload.dataset.value_bytes) : "+OK"),
        value_bytes_(gets_ ? workload.dataset.value_bytes : 0),
        reply_bytes_(reply_head_.size() + value_bytes_ + kLineEnd.size()) {}

  absl::Status Run(int port) {
    for (int i = 0; i < meter_.clients(); ++i) {
      absl::StatusOr<RedisConnection> connection = ConnectToRedis(port);
      if (!connection.ok()) return connection.status();
      sockets_.push_back({.fd = (*connection)->fd, .events = POLLIN});
      clients_.push_back({.connection = *std::move(connection),
                          .replies = std::string(reply_bytes_ * workload_.batch, '\0')});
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
    client.checked_replies = 0;
    // Blocking is safe: Redis goes on reading while its replies wait.
    for (std::string_view rest = request_.Fill(client.batch.keys); !rest.empty();) {
      const ssize_t sent = send(sockets_[index].fd, rest.data(), rest.size(), MSG_NOSIGNAL);
      if (sent < 0) return SystemError("send");
      rest.remove_prefix(sent);
    }
    return absl::OkStatus();
  }

  absl::Status Receive(size_t index) {
    Client& client = clients_[index];
    const std::vector<uint64_t>& keys = client.batch.keys;
    const ssize_t received = recv(sockets_[index].fd, &client.replies[client.received_bytes],
                                  keys.size() * reply_bytes_ - client.received_bytes, 0);
    if (received < 0) return SystemError("recv");
    if (received == 0) return absl::UnavailableError("the server hung up");
    client.received_bytes += received;

    std::string_view rest(client.replies.data(), client.received_bytes);
    rest.remove_prefix(client.checked_replies * reply_bytes_);
    while (!rest.empty()) {
      const uint64_t key = keys[client.checked_replies];
      // Even a part is compared: a wrong reply may be shorter than the right one.
      if (!reply_head_.starts_with(rest.substr(0, reply_head_.size()))) {
        return absl::InternalError(fmt::format("key {}: the reply is {}",
                                               workload_.dataset.Key(key),
                                               rest.substr(0, rest.find(kLineEnd))));
      }
      if (rest.size() < reply_bytes_) break;
      if (gets_ && !workload_.dataset.IsValue(key, rest.substr(reply_head_.size(), value_bytes_))) {
        meter_.CountError(key, "wrong value");
      }
      rest.remove_prefix(reply_bytes_);
      ++client.checked_replies;
    }
    if (client.checked_replies < keys.size()) return absl::OkStatus();
    meter_.Complete(client.batch);
    return SendNext(index);
  }

  const load::Workload& workload_;
  load::Meter& meter_;
  bool gets_;
  load::RequestTemplate request_;
  // A right reply is the head, then the value if there is one, then a line end.
  std::string reply_head_;
  size_t value_bytes_;
  size_t reply_bytes_;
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

absl::StatusOr<load::LoadResult> DriveRedis(int port, const load::Workload& workload) {
  return load::Measure(workload,
                       [&](load::Meter& meter) { return Loop(workload, meter).Run(port); });
}

}  // namespace coppice::bench
