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

class CoppiceCycle final : public JobClient {
 public:
  CoppiceCycle(const CoppiceServer& server, const JobBatch& batch)
      : batch_(batch), pipeline_(server.NewClient().QueuePipeline()) {
    v1::PushRequest& push = *request_.add_calls()->mutable_push();
    push.set_queue(batch.queue);
    for (size_t i = 0; i < batch.size; ++i) push.add_jobs()->set_payload(batch.payload);
    v1::LeaseRequest& lease = *request_.add_calls()->mutable_lease();
    lease.set_queue(batch.queue);
    lease.set_count(batch.size);
    ack_ = request_.add_calls()->mutable_ack();
  }

  void Send() override { pipeline_.Send(request_); }

  size_t Receive() override {
    static std::vector<char> memory(256 << 10);
    google::protobuf::Arena arena(memory.data(), memory.size());
    auto& response = *static_cast<v1::QueuePipelineResponse*>(
        v1::QueuePipelineResponse::default_instance().New(&arena));
    if (!pipeline_.Receive(response)) Fail("{}", pipeline_.status().ToString());
    if (response.answers_size() != 3 ||
        !std::cmp_equal(response.answers(0).push().results_size(), batch_.size) ||
        !response.answers(1).has_lease() || !response.answers(2).has_ack() ||
        response.answers(2).ack().lost_size() > 0) {
      Fail("a call failed, or a lease was lost");
    }
    const size_t acked = ack_->leases_size();
    ack_->clear_leases();
    for (const v1::Job& job : response.answers(1).lease().jobs()) {
      if (job.payload() != batch_.payload) Fail("a payload is wrong");
      ack_->add_leases(job.lease());
    }
    return acked;
  }

 private:
  const JobBatch batch_;
  client::Duplex<v1::QueuePipelineRequest, v1::QueuePipelineResponse> pipeline_;
  v1::QueuePipelineRequest request_;
  v1::AckRequest* ack_;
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
  for (const std::string_view word : words) {
    bytes += fmt::format("${}\r\n{}\r\n", word.size(), word);
  }
  return bytes;
}

class RedisCycle final : public JobClient {
 public:
  RedisCycle(const RedisServer& server, const JobBatch& batch) : batch_(batch), socket_(server) {
    for (size_t i = 0; i < batch.size; ++i) {
      requests_ += "*5\r\n" + Bulks({"XADD", batch.queue, "*", "p", batch.payload});
    }
    requests_ +=
        "*9\r\n" + Bulks({"XREADGROUP", "GROUP", "workers", std::to_string(++consumers_), "COUNT",
                          std::to_string(batch.size), "STREAMS", batch.queue, ">"});
  }

  void Send() override {
    socket_.Send(leased_ == 0 ? requests_
                              : fmt::format("{}*{}\r\n{}{}", requests_, 3 + leased_,
                                            Bulks({"XACK", batch_.queue, "workers"}), ids_));
  }

  size_t Receive() override {
    const size_t acked = leased_;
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

class BeanstalkdCycle final : public JobClient {
 public:
  BeanstalkdCycle(const BeanstalkdServer& server, const JobBatch& batch)
      : batch_(batch), socket_(server) {
    for (size_t i = 0; i < batch.size; ++i) {
      requests_ += fmt::format("put 0 0 30 {}\r\n{}\r\n", batch.payload.size(), batch.payload);
    }
    for (size_t i = 0; i < batch.size; ++i) requests_ += "reserve-with-timeout 0\r\n";
  }

  void Send() override { socket_.Send(requests_ + deletes_); }

  size_t Receive() override {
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

}  // namespace

std::unique_ptr<JobClient> JobClientOf(const CoppiceServer& server, const JobBatch& batch) {
  return std::make_unique<CoppiceCycle>(server, batch);
}

std::unique_ptr<JobClient> JobClientOf(const RedisServer& server, const JobBatch& batch) {
  return std::make_unique<RedisCycle>(server, batch);
}

std::unique_ptr<JobClient> JobClientOf(const BeanstalkdServer& server, const JobBatch& batch) {
  return std::make_unique<BeanstalkdCycle>(server, batch);
}

}  // namespace coppice::bench
