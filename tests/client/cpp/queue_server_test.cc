// Queues on the real server, through the client library.

#include <gmock/gmock.h>
#include <google/protobuf/util/time_util.h>
#include <gtest/gtest.h>

#include <atomic>
#include <map>
#include <mutex>
#include <random>
#include <ranges>
#include <set>
#include <thread>

#include "coppice/keyspace.h"
#include "coppice/queue.h"
#include "tests/support/server_process.h"
#include "tests/support/temp_directory.h"

namespace coppice::client {
namespace {

using namespace std::chrono_literals;
using google::protobuf::util::TimeUtil;

TEST(QueueServerTest, LargeJobsComeInAnswersThatAnyClientAccepts) {
  const testing::ServerProcess server;
  const Client client = *Client::Create({server.address()});
  for (int i = 0; i < 3; ++i) ASSERT_TRUE(Queue(client, "q").Push(std::string(3 << 20, 'x')).ok());
  v1::PeekRequest peek;
  peek.set_queue("q");
  Stream<v1::PeekResponse> pages = client.Peek(peek);
  int peeked = 0;
  for (v1::PeekResponse page; pages.Next(page);) peeked += page.jobs_size();
  EXPECT_EQ(peeked, 3) << pages.status();
  v1::LeaseRequest lease;
  lease.set_queue("q");
  lease.set_count(3);
  EXPECT_EQ(client.Lease(lease).value().jobs_size(), 1);
}

TEST(QueueServerTest, APipelineAnswersInOrderAndGoesOnAfterAnError) {
  const testing::ServerProcess server;
  auto pipeline = Client::Create({server.address()})->QueuePipeline();
  v1::QueuePipelineRequest request;
  v1::LeaseRequest& lease = *request.add_calls()->mutable_lease();
  lease.set_queue("q");
  lease.mutable_wait()->set_seconds(20);
  request.add_calls()->mutable_ack()->add_leases("nonsense");
  request.add_calls();
  v1::PushRequest& push = *request.add_calls()->mutable_push();
  push.set_queue("q");
  push.add_jobs();
  for (const size_t bytes : {1, 3 << 20}) {
    push.mutable_jobs(0)->set_payload(std::string(bytes, 'p'));
    pipeline.Send(request);
    v1::QueuePipelineResponse all;
    for (v1::QueuePipelineResponse page; all.answers().empty() || page.more();
         all.MergeFrom(page)) {
      ASSERT_TRUE(pipeline.Receive(page));
    }
    ASSERT_EQ(all.answers_size(), 4);
    EXPECT_EQ(all.answers(0).lease().jobs().at(0).payload().size(), bytes);
    EXPECT_THAT(all.answers(1).error().message(), ::testing::HasSubstr("not a lease token"));
    EXPECT_THAT(all.answers(2).error().message(), ::testing::HasSubstr("empty"));
    EXPECT_EQ(all.answers(3).push().results().at(0).id(), all.answers(0).lease().jobs(0).id());
  }
}

// Each job is pushed with a key that names it, and acked with an increment of another.
class Chaos {
 public:
  explicit Chaos(const std::string& address) : client_(*Client::Create({address})) {}

  size_t acks() const { return acks_; }

  void Produce(std::mt19937& random) {
    v1::TxnRequest request;
    const std::string name = std::to_string(++jobs_);
    request.add_operations()->mutable_put()->set_key("pushed:" + name);
    v1::PushOperation& push = *request.add_operations()->mutable_push();
    push.set_queue(AnyQueue(random));
    push.mutable_job()->set_payload(name);
    push.mutable_job()->set_priority(random() % 3);
    push.mutable_job()->set_max_attempts(1000);
    const bool stored = client_.Txn(request).ok();
    // So that the workers keep up.
    if (!stored || jobs_ > acks_ + 200) Rest();
    if (!stored) return;
    const std::lock_guard lock(mutex_);
    confirmed_.insert(name);
  }

  // A mortal worker sometimes dies with its job, and sometimes fails it.
  void Work(const std::string& queue, std::mt19937& random, bool mortal) {
    std::unique_lock lock(mutex_);
    const size_t acks_before = acks_;
    lock.unlock();
    const auto leased = Queue(client_, queue).Lease(150ms, mortal ? 5ms : 0ms);
    if (!leased.ok()) {
      Rest();
      return;
    }
    if (!*leased) return;
    const v1::Job& job = **leased;
    lock.lock();
    Record& record = records_[job.payload()];
    EXPECT_TRUE(record.ack == 0 || record.ack > acks_before) << job.payload() << " came back";
    const int64_t end = TimeUtil::TimestampToMicroseconds(job.due_at());
    const int64_t start = end - 150'000;
    EXPECT_TRUE(record.lease_ends.emplace(start, end).second) << job.payload() << " is held twice";
    if (mortal && random() % 8 == 0) return;
    const bool fails = mortal && random() % 8 == 0;
    if (fails) record.lease_ends[start] = 0;
    lock.unlock();
    if (fails) {
      Nack(job);
    } else {
      Ack(job);
    }
  }

  void Reshape(std::mt19937& random) {
    v1::MoveRequest move;
    move.set_source(AnyQueue(random));
    move.set_target(AnyQueue(random));
    v1::MergeRequest merge;
    merge.set_queue(move.source());
    merge.set_other(move.target());
    (random() % 50 == 0 ? client_.Merge(merge).status() : client_.Move(move).status())
        .IgnoreError();
    Rest();
  }

  void DrainAndCheck(std::mt19937& random) {
    for (bool empty = false; !empty;) {
      empty = true;
      auto list = client_.ListQueues();
      for (v1::ListQueuesResponse page; list.Next(page);) {
        for (const v1::QueueStats& stats : page.queues()) {
          ASSERT_EQ(stats.dead(), 0);
          empty &= !stats.has_oldest_age();
          for (size_t i = 0; stats.name() == stats.first_name() && i < stats.ready(); ++i) {
            Work(stats.name(), random, false);
          }
        }
      }
      empty &= list.status().ok();
    }
    const std::map<std::string, std::string> pushed = Read("pushed:");
    const std::map<std::string, std::string> done = Read("done:");
    for (const std::string& name : confirmed_) EXPECT_TRUE(pushed.contains(name)) << name;
    EXPECT_TRUE(std::ranges::equal(std::views::keys(pushed), std::views::keys(done)));
    for (const auto& [name, times] : done) EXPECT_EQ(times, "1") << name;
    for (const auto& [name, record] : records_) {
      int64_t free_from = 0;
      for (const auto& [start, end] : record.lease_ends) {
        EXPECT_GE(start, std::exchange(free_from, end)) << name << " was held twice";
      }
    }
  }

  static std::string AnyQueue(std::mt19937& random) { return std::to_string(random() % 6); }

 private:
  struct Record {
    // By their starts, on the server's clock. 0: it was given up early. Attempts do not tell leases
    // apart, since one that ends while the server is down spends none.
    std::map<int64_t, int64_t> lease_ends;
    size_t ack = 0;
  };

  static void Rest() { std::this_thread::sleep_for(5ms); }

  void Nack(const v1::Job& job) {
    v1::NackRequest request;
    request.set_lease(job.lease());
    request.mutable_delay()->set_nanos(10'000'000);
    client_.Nack(request).IgnoreError();
  }

  void Ack(const v1::Job& job) {
    v1::TxnRequest request;
    request.add_operations()->mutable_increment()->set_key("done:" + job.payload());
    request.mutable_operations(0)->mutable_increment()->set_delta(1);
    request.add_operations()->mutable_ack()->set_lease(job.lease());
    const auto response = client_.Txn(request);
    const std::lock_guard lock(mutex_);
    if (response.ok() && !response->condition_failed()) records_[job.payload()].ack = ++acks_;
  }

  std::map<std::string, std::string> Read(const std::string& prefix) {
    std::map<std::string, std::string> entries;
    Stream<v1::ScanResponse> scan = Keyspace(client_).Scan(prefix);
    for (v1::ScanResponse page; scan.Next(page);) {
      for (const v1::Entry& entry : page.entries()) {
        entries[entry.key().substr(prefix.size())] = entry.value();
      }
    }
    EXPECT_TRUE(scan.status().ok());
    return entries;
  }

  const Client client_;
  std::atomic<size_t> jobs_ = 0;
  std::atomic<size_t> acks_ = 0;
  std::mutex mutex_;
  std::set<std::string> confirmed_;
  std::map<std::string, Record> records_;
};

TEST(QueueServerTest, EveryJobIsDoneOnceAmidDyingWorkersMergesMovesAndKills) {
  const testing::TempDirectory scratch;
  std::vector<std::string> flags{"--data-dir", scratch / "data", "--checkpoint-after", "16KiB"};
  std::optional<testing::ServerProcess> server(std::in_place, flags);
  flags.insert(flags.end(), {"--listen", server->address()});
  Chaos chaos(server->address());
  std::vector<std::jthread> threads;
  threads.reserve(8);
  for (int i = 0; i < 8; ++i) {
    threads.emplace_back([&chaos, i](const std::stop_token& stop) {
      for (std::mt19937 random(i); !stop.stop_requested();) {
        if (i < 2) {
          chaos.Produce(random);
        } else if (i < 3) {
          chaos.Reshape(random);
        } else {
          chaos.Work(Chaos::AnyQueue(random), random, /*mortal=*/true);
        }
      }
    });
  }
  const char* rounds = std::getenv("COPPICE_KILL_ROUNDS");
  for (int round = 0; round < (rounds != nullptr ? std::stoi(rounds) : 5); ++round) {
    for (const size_t acks = chaos.acks(); chaos.acks() < acks + 100;) {
      std::this_thread::sleep_for(1ms);
    }
    server->Stop(SIGKILL);
    server.emplace(flags);
  }
  threads.clear();
  std::mt19937 random;
  chaos.DrainAndCheck(random);
}

}  // namespace
}  // namespace coppice::client
