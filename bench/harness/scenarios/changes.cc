// Scenarios that measure diffs. Their group also has those of watches.h.
#include <fmt/core.h>

#include "bench/harness/coppice_server.h"
#include "bench/harness/rounds.h"
#include "bench/harness/scenarios/scenarios.h"
#include "bench/harness/scenarios/watches.h"

namespace coppice::bench {
namespace {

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
      {"watch", "20,000 durable puts in batches, each delivered to 100 connections.", WatchFanOut},
      {"idle-watchers", "Puts while 10,000 watches on other prefixes are open.", IdleWatchers},
      {"diff", "One call, between a keyspace and its fork.", DiffTime},
  };
}

}  // namespace coppice::bench
