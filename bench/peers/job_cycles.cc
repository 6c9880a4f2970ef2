#include "bench/peers/job_cycles.h"

#include <hiredis/hiredis.h>
#include <sys/socket.h>

#include <cstring>
#include <memory>
#include <span>
#include <vector>

#include "bench/harness/failure.h"

namespace coppice::bench {
namespace {

class CoppiceCycle {
 public:
  CoppiceCycle(const CoppiceServer& server, const JobBatch& batch)
      : batch_(batch), pipeline_(server.NewClient().QueuePipeline()) {
    push_.mutable_push()->set_queue(batch.queue);
    for (size_t i = 0; i < batch.size; ++i) {
      push_.mutable_push()->add_jobs()->set_payload(batch.payload);
    }
    lease_.mutable_lease()->set_queue(batch.queue);
    lease_.mutable_lease()->set_count(batch.size);
    ack_.mutable_ack();
  }

  size_t Run() {
    for (const auto* request : {&push_, &lease_, &ack_}) pipeline_.Send(*request);
    const size_t acked = ack_.ack().leases_size();
    ack_.mutable_ack()->clear_leases();
    google::protobuf::Arena arena(memory_.data(), memory_.size());
    if (!std::cmp_equal(Receive(arena).push().results_size(), batch_.size)) Fail("a push failed");
    for (const v1::Job& job : Receive(arena).lease().jobs()) {
      if (job.payload() != batch_.payload) Fail("a payload is wrong");
      ack_.mutable_ack()->add_leases(job.lease());
    }
    if (!Receive(arena).ack().lost().empty()) Fail("a lease was lost");
    return acked;
  }

 private:
  const v1::QueuePipelineResponse& Receive(google::protobuf::Arena& arena) {
    auto& response = *google::protobuf::Arena::CreateMessage<v1::QueuePipelineResponse>(&arena);
    if (!pipeline_.Receive(response)) Fail("{}", pipeline_.status().ToString());
    if (response.has_error()) Fail("{}", response.error().message());
    return response;
  }

  const JobBatch batch_;
  client::Duplex<v1::QueuePipelineRequest, v1::QueuePipelineResponse> pipeline_;
  v1::QueuePipelineRequest push_;
  v1::QueuePipelineRequest lease_;
  v1::QueuePipelineRequest ack_;
  std::vector<char> memory_ = std::vector<char>(64 << 10);
};

// A socket for protocols of lines, read in place. hiredis only makes the connection: building its
// reply objects would take time from the server that shares our cores.
class LineSocket {
 public:
  explicit LineSocket(const Server& server)
      : connection_(ValueOrFail(ConnectToRedis(server.port().number()), server.name())) {}

  void Send(std::string_view bytes) const {
    while (!bytes.empty()) {
      const ssize_t sent = send(connection_->fd, bytes.data(), bytes.size(), MSG_NOSIGNAL);
      if (sent <= 0) Fail("cannot send: {}", std::strerror(errno));
      bytes.remove_prefix(sent);
    }
  }

  // Valid until the next call.
  std::string_view Line() {
    size_t end = unread_.find('\n');
    for (; end == unread_.npos; end = unread_.find('\n')) {
      if (!unread_.empty()) std::memmove(buffer_.data(), unread_.data(), unread_.size());
      const ssize_t count = recv(connection_->fd, buffer_.data() + unread_.size(),
                                 buffer_.size() - unread_.size(), 0);
      if (count <= 0) Fail("the connection broke");
      unread_ = {buffer_.data(), unread_.size() + count};
    }
    const std::string_view line = unread_.substr(0, end - 1);
    unread_.remove_prefix(end + 1);
    return line;
  }

  // The rest of a line that must begin with `start`.
  std::string_view After(std::string_view start) {
    const std::string_view line = Line();
    if (!line.starts_with(start)) Fail("\"{}\" came in place of \"{}\"", line, start);
    return line.substr(start.size());
  }

 private:
  RedisConnection connection_;
  std::vector<char> buffer_ = std::vector<char>(256 << 10);
  std::string_view unread_;
};

std::string Bulks(std::initializer_list<std::string_view> words) {
  std::string bytes;
  for (const std::string_view word : words)
    bytes += fmt::format("${}\r\n{}\r\n", word.size(), word);
  return bytes;
}

class RedisCycle {
 public:
  RedisCycle(const RedisServer& server, const JobBatch& batch) : batch_(batch), socket_(server) {
    for (size_t i = 0; i < batch.size; ++i) {
      requests_ += "*5\r\n" + Bulks({"XADD", batch.queue, "*", "p", batch.payload});
    }
    requests_ +=
        "*9\r\n" + Bulks({"XREADGROUP", "GROUP", "workers", std::to_string(++consumers_), "COUNT",
                          std::to_string(batch.size), "STREAMS", batch.queue, ">"});
  }

  size_t Run() {
    const size_t acked = leased_;
    socket_.Send(acked == 0 ? requests_
                            : fmt::format("{}*{}\r\n{}{}", requests_, 3 + acked,
                                          Bulks({"XACK", batch_.queue, "workers"}), ids_));
    for (size_t i = 0; i < batch_.size; ++i) Skip("$", 2);
    ReadLeases();
    if (acked > 0 && socket_.After(":") != std::to_string(acked)) Fail("a lease was lost");
    return acked;
  }

 private:
  void Skip(std::string_view start, int lines) {
    socket_.After(start);
    while (--lines > 0) socket_.Line();
  }

  void ReadLeases() {
    ids_.clear();
    leased_ = 0;
    if (socket_.After("*") == "-1") return;
    Skip("*2", 3);
    leased_ = std::stoul(std::string(socket_.After("*")));
    for (size_t i = 0; i < leased_; ++i) {
      socket_.After("*2");
      for (int line = 0; line < 2; ++line) ids_.append(socket_.Line()).append("\r\n");
      Skip("*2", 4);
      if (socket_.Line() != batch_.payload) Fail("a payload is wrong");
    }
  }

  const JobBatch batch_;
  LineSocket socket_;
  std::string requests_;
  std::string ids_;
  static inline int consumers_ = 0;
  size_t leased_ = 0;
};

class BeanstalkdCycle {
 public:
  BeanstalkdCycle(const BeanstalkdServer& server, const JobBatch& batch)
      : batch_(batch), socket_(server) {
    for (size_t i = 0; i < batch.size; ++i) {
      requests_ += fmt::format("put 0 0 30 {}\r\n{}\r\n", batch.payload.size(), batch.payload);
    }
    for (size_t i = 0; i < batch.size; ++i) requests_ += "reserve-with-timeout 0\r\n";
  }

  size_t Run() {
    socket_.Send(requests_ + deletes_);
    deletes_.clear();
    const size_t acked = std::exchange(leased_, 0);
    for (size_t i = 0; i < batch_.size; ++i) socket_.After("INSERTED ");
    for (; leased_ < batch_.size; ++leased_) {
      const std::string_view reserved = socket_.After("RESERVED ");
      deletes_.append("delete ").append(reserved.substr(0, reserved.find(' '))).append("\r\n");
      if (socket_.Line() != batch_.payload) Fail("a payload is wrong");
    }
    for (size_t i = 0; i < acked; ++i) socket_.After("DELETED");
    return acked;
  }

 private:
  const JobBatch batch_;
  LineSocket socket_;
  std::string requests_;
  std::string deletes_;
  size_t leased_ = 0;
};

template <typename Cycle>
JobCycle MakeCycle(const auto& server, const JobBatch& batch) {
  return [cycle = std::make_shared<Cycle>(server, batch)] { return cycle->Run(); };
}

}  // namespace

JobCycle CycleOf(const CoppiceServer& server, const JobBatch& batch) {
  return MakeCycle<CoppiceCycle>(server, batch);
}

JobCycle CycleOf(const RedisServer& server, const JobBatch& batch) {
  return MakeCycle<RedisCycle>(server, batch);
}

JobCycle CycleOf(const BeanstalkdServer& server, const JobBatch& batch) {
  return MakeCycle<BeanstalkdCycle>(server, batch);
}

}  // namespace coppice::bench
