// Scenarios that measure job queues and the structures under them.
#include <fmt/core.h>

#include "bench/harness/google_benchmark.h"
#include "bench/harness/rounds.h"
#include "bench/harness/scenarios/scenarios.h"
#include "bench/peers/job_cycles.h"
#include "bench/peers/redis_rivals.h"

namespace coppice::bench {
namespace {

constexpr size_t kPayloadBytes = 100;

// Jobs that were pushed, leased and acked, a second.
double JobsPerSecond(const Settings& settings, const auto& server, const JobBatch& batch) {
  std::vector<std::unique_ptr<JobClient>> clients(settings.clients);
  for (std::unique_ptr<JobClient>& client : clients) client = JobClientOf(server, batch);
  size_t jobs = 0;
  const double seconds = TimeOf([&] {
    for (const auto& client : clients) client->Send();
    const auto end = Clock::now() + Seconds(settings.seconds);
    // The first cycle acks nothing.
    for (int cycle = 0; cycle == 0 || Clock::now() < end; ++cycle) {
      for (const auto& client : clients) {
        jobs += client->Receive();
        client->Send();
      }
    }
    for (const auto& client : clients) jobs += client->Receive();
  });
  server.AwaitIdle();
  return static_cast<double>(jobs) / seconds;
}

Rows JobCycles(const Settings& settings, Persistence persistence, const std::string& work) {
  CoppiceServer coppice(settings, persistence);
  RedisRivals rivals(settings, persistence);
  BeanstalkdServer beanstalkd(settings, persistence);
  coppice.Start();
  rivals.Start();
  beanstalkd.Start();
  const JobBatch batch{"jobs", std::string(kPayloadBytes, 'j'),
                       static_cast<size_t>(settings.batch)};
  const auto streams = [&](RedisServer& redis, const Settings& turn) {
    ValueOrFail(redis.Call({"DEL", "jobs"}), "DEL");
    ValueOrFail(redis.Call({"XGROUP", "CREATE", "jobs", "workers", "$", "MKSTREAM"}), "XGROUP");
    return JobsPerSecond(turn, redis, batch);
  };
  RedisServer& rival = rivals.Fastest(streams);
  const std::vector<double> rates =
      Medians(settings, {[&] { return JobsPerSecond(settings, coppice, batch); },
                         [&] { return streams(rival, settings); },
                         [&] { return JobsPerSecond(settings, beanstalkd, batch); }});
  return {{work, Unit::kPerSecond, {rates[0]}, rival.name() + ", Streams", {rates[1]}, AtLeast(2)},
          {work, Unit::kPerSecond, {rates[0]}, "beanstalkd", {rates[2]}, AtLeast(5)}};
}

Rows JobsInMemory(const Settings& settings) {
  return JobCycles(settings, Persistence::kNone, "Push, lease and ack");
}

Rows DurableJobs(const Settings& settings) {
  return JobCycles(settings, Persistence::kEveryWrite, "Durable push, lease and ack");
}

void FillQueue(const client::Client& client, const std::string& queue, int jobs) {
  v1::PushRequest request;
  request.set_queue(queue);
  for (int i = 0; i < 1000; ++i) {
    request.add_jobs()->set_payload(std::string(kPayloadBytes, 'j'));
    request.mutable_jobs(i)->set_priority(i * 7919 % 1000);
  }
  for (int pushed = 0; pushed < jobs; pushed += 1000) ValueOrFail(client.Push(request), "Push");
}

// The lease makes each lane take in the merge, which is lazy.
double MergeSeconds(const CoppiceServer& server, int jobs) {
  constexpr int kPairs = 3;
  const client::Client client = server.NewClient();
  const auto name = [](int index) { return std::to_string(index); };
  for (int i = 0; i < 2 * kPairs; ++i) FillQueue(client, name(i), jobs);
  std::vector<double> seconds;
  for (int i = 0; i < 2 * kPairs; i += 2) {
    v1::MergeRequest merge;
    merge.set_queue(name(i));
    merge.set_other(name(i + 1));
    v1::LeaseRequest lease;
    lease.set_queue(merge.other());
    for (int warming = 0; warming < 100; ++warming) ValueOrFail(client.Ping(), "Ping");
    seconds.push_back(TimeOf([&] {
      ValueOrFail(client.Merge(merge), "Merge");
      ValueOrFail(client.Lease(lease), "Lease");
    }));
  }
  for (int i = 0; i < 2 * kPairs; i += 2) {
    v1::DropQueueRequest drop;
    drop.set_queue(name(i));
    const uint64_t dropped = ValueOrFail(client.DropQueue(drop), "Drop").dropped();
    if (!std::cmp_equal(dropped, 2 * jobs)) Fail("a merged queue has {} jobs", dropped);
  }
  server.AwaitIdle();
  return Median(seconds);
}

double UnionSeconds(const Settings& settings, const RedisSetup& setup) {
  RedisServer redis(settings, setup, Persistence::kNone);
  redis.Start();
  ValueOrFail(
      redis.Call(
          {"EVAL",
           "for i = 1, 2000000 do redis.call('ZADD', KEYS[i % 2 + 1], i * 7919 % 1000, i) end", "2",
           "a", "b"}),
      "ZADD");
  return TimeOf([&] {
    const std::string size =
        ValueOrFail(redis.Call({"ZUNIONSTORE", "both", "2", "a", "b"}), "ZUNIONSTORE");
    if (size != "2000000") Fail("the union has {} members", size);
  });
}

Rows MergeTime(const Settings& settings) {
  CoppiceServer coppice(settings, Persistence::kNone);
  coppice.Start();
  const std::vector<double> seconds =
      Medians(settings, {[&] { return MergeSeconds(coppice, 1'000'000); },
                         [&] { return MergeSeconds(coppice, 1000); }});
  const std::string work = "Merge two queues of 1M jobs, and lease";
  Rows rows = {{work, Unit::kSeconds, {seconds[0]}, "1,000 jobs each", {seconds[1]}, AtMost(2)}};
  // A union takes thousands of times as long, so one turn tells enough.
  for (const RedisSetup& setup : DefaultRedisSetups(settings)) {
    rows.push_back({work,
                    Unit::kSeconds,
                    {seconds[0]},
                    setup.name + ", ZUNIONSTORE",
                    {UnionSeconds(settings, setup)}});
  }
  return rows;
}

Rows RankError(const Settings& settings) {
  const auto rank = [&](const char* counter) {
    return Figure{EngineCounter(settings, "rank_error", counter)};
  };
  const Figure late = rank("late");
  Rows rows = {{"Relaxed rank error after 1M pops", Unit::kNumber, late, "the width", rank("width"),
                AtMost(1)},
               {"Relaxed rank error after 1M pops", Unit::kNumber, late, "the first 100,000",
                rank("early"), AtMost(1.05)}};
  const auto theorem = [&](const char* counter) {
    return Figure{EngineCounter(settings, "theorem_10", counter)};
  };
  rows.push_back({"Mean rank of a lane's top, width 80", Unit::kNumber, theorem("mean"),
                  "Theorem 10", theorem("mean_predicted")});
  rows.push_back({"Worst rank of a lane's top, width 80", Unit::kNumber, theorem("worst"),
                  "Theorem 10", theorem("worst_predicted")});
  return rows;
}

Rows MixedPushAndPop(const Settings& settings) {
  Rows rows;
  for (const auto& [items, title] : {std::pair("1000", "1,000"), std::pair("1000000", "1M")}) {
    const auto name = [items](const char* queue) {
      return fmt::format("push_pop/{}/items:{}/threads:2", queue, items);
    };
    const auto rates = EngineRates(settings, {name("merge_array"), name("locked"), name("tbb")});
    const std::string work = fmt::format("MergeArray of {}, 2 threads", title);
    rows.push_back({work,
                    Unit::kPerSecond,
                    {rates[0]},
                    "locked std::priority_queue",
                    {rates[1]},
                    AtLeast(1.5)});
    rows.push_back(
        {work, Unit::kPerSecond, {rates[0]}, "oneTBB priority queue", {rates[2]}, AtLeast(1)});
  }
  return rows;
}

Rows SpanningTree(const Settings& settings) {
  Rows rows;
  const double least = EngineCounter(settings, "kruskal", "weight");
  for (const char* order : {"strict", "relaxed"}) {
    rows.push_back({fmt::format("Weight of Sollin's tree, {}", order),
                    Unit::kNumber,
                    {EngineCounter(settings, fmt::format("sollin/{}", order), "weight")},
                    "Kruskal's",
                    {least}});
  }
  return rows;
}

}  // namespace

std::vector<Scenario> QueueScenarios() {
  return {
      {"jobs",
       "All clients on one queue. In each round trip one pushes a batch of 100 B\n"
       "jobs, leases a batch and acks the batch before. No server keeps files.",
       JobsInMemory},
      {"durable-jobs", "The same, with every write synced.", DurableJobs},
      {"merge", "Two calls: a merge, and the lease that makes each lane take it in.", MergeTime},
      {"rank-error",
       "How many lesser items a relaxed pop passes over, and the thesis's\n"
       "experiment for its Theorem 10.",
       RankError},
      {"merge-array", "Random pushes and relaxed pops, half each, on a filled queue.",
       MixedPushAndPop},
      {"spanning-tree",
       "The thesis's Sollin's algorithm on 2 threads: 2,000 nodes, a fifth of all\n"
       "edges, width 8.",
       SpanningTree},
  };
}

}  // namespace coppice::bench
