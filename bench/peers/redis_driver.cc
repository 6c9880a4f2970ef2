#include "bench/peers/redis_driver.h"

#include <fmt/core.h>
#include <hiredis/hiredis.h>
#include <sys/socket.h>

#include <cerrno>
#include <cstring>
#include <functional>
#include <span>
#include <string>
#include <string_view>

#include "absl/strings/escaping.h"
#include "bench/harness/failure.h"
#include "bench/harness/socket_load.h"
#include "client/load/batch_template.h"
#include "client/load/meter.h"

namespace coppice::bench {
namespace {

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

// The clients of one thread share these. So the right replies are still in the cache when they are
// compared.
struct Templates {
  load::BatchTemplate request;
  load::BatchTemplate replies;
};

class RedisClient final : public SocketClient {
 public:
  RedisClient(int port, Templates& templates)
      : connection_(ValueOrFail(ConnectToRedis(port), "connect")), templates_(templates) {}

  [[nodiscard]] int descriptor() const override { return connection_->fd; }

  void Send(std::span<const load::Step> steps) override {
    steps_ = steps;
    received_bytes_ = 0;
    // Blocking is safe: Redis goes on reading while its replies wait.
    for (std::string_view rest = templates_.request.Fill(steps); !rest.empty();) {
      const ssize_t sent = send(descriptor(), rest.data(), rest.size(), MSG_NOSIGNAL);
      if (sent < 0) Fail("send: {}", std::strerror(errno));
      rest.remove_prefix(sent);
    }
  }

  bool Receive(std::span<char> buffer) override {
    const ssize_t received = recv(descriptor(), buffer.data(), buffer.size(), 0);
    if (received < 0) Fail("recv: {}", std::strerror(errno));
    if (received == 0) Fail("the server hung up");

    const std::string_view bytes(buffer.data(), received);
    const std::string_view right_replies = templates_.replies.Fill(steps_);
    if (right_replies.substr(received_bytes_, bytes.size()) != bytes) {
      Fail("a wrong reply among: {}", absl::CHexEscape(std::string(bytes.substr(0, 200))));
    }
    received_bytes_ += received;
    return received_bytes_ == right_replies.size();
  }

 private:
  RedisConnection connection_;
  Templates& templates_;
  std::span<const load::Step> steps_;
  size_t received_bytes_ = 0;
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
  const load::Dataset& dataset = workload.dataset;
  return load::Measure(workload, [&](load::Meter& meter) {
    Templates templates{.request = {dataset, "", std::bind_front(EncodeCommand, layout)},
                        .replies = {dataset, "", std::bind_front(EncodeReply, layout, dataset)}};
    return DriveSockets(workload, meter,
                        [&] { return std::make_unique<RedisClient>(port, templates); });
  });
}

}  // namespace coppice::bench
