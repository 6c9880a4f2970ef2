// Scenarios that measure watches and diffs.
#include <fmt/core.h>

#include "bench/harness/coppice_server.h"
#include "bench/harness/rounds.h"
#include "bench/harness/scenarios/scenarios.h"
#include "bench/harness/subscribers.h"
#include "bench/peers/etcd.pb.h"
#include "bench/peers/etcd_server.h"

namespace coppice::bench {
namespace {

constexpr const char* kCoppiceWatch = "/coppice.v1.Watch/Watch";

// From the first write until every watcher has every event.
double EventsPerSecond(const Settings& settings, Server& server,
                       const Subscribers::Options& watches) {
  constexpr uint64_t kPuts = 20'000;
  const Subscribers watchers(watches);
  const uint64_t events = kPuts * watches.requests.size();
  load::Workload puts = load::PreloadOf({.dataset = settings.dataset});
  puts.dataset.keys = kPuts;
  puts.operations = kPuts;
  puts.batch = settings.batch;
  const double seconds = TimeOf([&] {
    server.Run(puts);
    Await("the events", std::chrono::milliseconds(1), [&] { return watchers.count() >= events; });
  });
  server.AwaitIdle();
  if (watchers.count() != events) {
    Fail("{} sent {} events of {}", server.name(), watchers.count(), events);
  }
  return static_cast<double>(events) / seconds;
}

Rows FanOut(const Settings& settings) {
  constexpr size_t kWatchers = 100;
  CoppiceServer coppice(settings, Persistence::kEveryWrite);
  EtcdServer etcd(settings);
  coppice.Start();
  etcd.Start();
  etcd::WatchRequest everything;
  everything.mutable_create_request()->set_key(std::string(1, '\0'));
  everything.mutable_create_request()->set_range_end(std::string(1, '\0'));
  const Subscribers::Options ours{coppice.port().address(), kCoppiceWatch,
                                  std::vector<std::string>(kWatchers), kWatchers,
                                  v1::WatchResponse::kEventsFieldNumber};
  const Subscribers::Options theirs{etcd.port().address(),
                                    "/etcdserverpb.Watch/Watch",
                                    {kWatchers, everything.SerializeAsString()},
                                    kWatchers,
                                    11};
  const std::vector<double> rates =
      Medians(settings, {[&] { return EventsPerSecond(settings, coppice, ours); },
                         [&] { return EventsPerSecond(settings, etcd, theirs); }});
  return {{"Events delivered to 100 watchers",
           Unit::kPerSecond,
           {rates[0]},
           "etcd",
           {rates[1]},
           AtLeast(5)}};
}

Rows IdleWatchers(const Settings& settings) {
  CoppiceServer watched(settings, Persistence::kNone);
  CoppiceServer alone(settings, Persistence::kNone);
  watched.Start();
  Subscribers::Options watches{
      watched.port().address(), kCoppiceWatch, {}, 20, v1::WatchResponse::kEventsFieldNumber};
  for (size_t i = 0; i < 10'000; ++i) {
    v1::WatchRequest request;
    request.mutable_range()->set_prefix(fmt::format("{}idle:{}:", i % 2 == 0 ? '!' : '~', i));
    watches.requests.push_back(request.SerializeAsString());
  }
  const Subscribers watchers(watches);
  const auto figures =
      Race(settings, {&watched, &alone}, [&] { return settings.Batched(load::Operation::kPut); });
  if (watchers.count() > 0) Fail("an idle watcher got an event");
  return {{"Pipeline put with 10,000 idle watchers", Unit::kPerSecond, figures[0], "no watchers",
           figures[1], AtLeast(0.9)}};
}

// A fork of that many keys, with 100 of them changed.
class ChangedFork {
 public:
  ChangedFork(Settings settings, uint64_t keys)
      : settings_(std::move(settings)), server_(settings_, Persistence::kNone) {
    settings_.dataset.keys = keys;
    server_.Preload();
    server_.Fork("fork");
    client_ = server_.NewClient();
    client::PipelineWriter writer = client_->Pipeline({.keyspace = "fork"});
    for (uint64_t i = 0; i < kChanges; ++i) {
      writer.Put(settings_.dataset.Key(i * keys / kChanges), "changed").IgnoreError();
    }
    if (!writer.Finish().ok()) Fail("the fork was not changed");
  }

  double DiffSeconds() const {
    v1::DiffRequest request;
    request.set_after("fork");
    std::vector<double> seconds(51);
    for (double& sample : seconds) {
      uint64_t changes = 0;
      sample = TimeOf([&] {
        auto stream = client_->Diff(request);
        for (v1::DiffResponse page; stream.Next(page);) changes += page.changes_size();
      });
      if (changes != kChanges) Fail("the diff has {} changes", changes);
    }
    return Median(seconds);
  }

 private:
  static constexpr uint64_t kChanges = 100;

  Settings settings_;
  CoppiceServer server_;
  std::optional<client::Client> client_;
};

Rows DiffTime(const Settings& settings) {
  const ChangedFork large(settings, 10'000'000);
  const ChangedFork small(settings, 100'000);
  const std::vector<double> seconds =
      Medians(settings, {[&] { return large.DiffSeconds(); }, [&] { return small.DiffSeconds(); }});
  return {{"Diff of 100 changes in 10M keys",
           Unit::kSeconds,
           {seconds[0]},
           "in 100,000 keys",
           {seconds[1]},
           AtMost(5)}};
}

}  // namespace

std::vector<Scenario> ChangeScenarios() {
  return {
      {"watch", "20,000 durable puts in batches, each delivered to 100 connections.", FanOut},
      {"idle-watchers", "Puts while 10,000 watches on other prefixes are open.", IdleWatchers},
      {"diff", "One call, between a keyspace and its fork.", DiffTime},
  };
}

}  // namespace coppice::bench
