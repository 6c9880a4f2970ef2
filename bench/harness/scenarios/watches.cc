#include "bench/harness/scenarios/watches.h"

#define XXH_INLINE_ALL
#include <fmt/core.h>
#include <xxhash.h>

#include <protozero/pbf_reader.hpp>

#include "bench/harness/coppice_server.h"
#include "bench/harness/rounds.h"
#include "bench/harness/subscribers.h"
#include "bench/peers/etcd.pb.h"
#include "bench/peers/etcd_server.h"

namespace coppice::bench {
namespace {

constexpr const char* kCoppiceWatch = "/coppice.v1.Watch/Watch";
constexpr const char* kEtcdWatch = "/etcdserverpb.Watch/Watch";
constexpr size_t kWatchers = 100;
constexpr uint64_t kWatchedPuts = 20'000;

uint64_t FingerprintOfPut(std::string_view key, std::string_view value) {
  return XXH3_64bits_withSeed(value.data(), value.size(), XXH3_64bits(key.data(), key.size()));
}

// Reads a message as far as its key and its value.
uint64_t FingerprintOfFields(protozero::pbf_reader message, int key_field, int value_field) {
  protozero::data_view key;
  protozero::data_view value;
  if (message.next(key_field)) key = message.get_view();
  if (message.next(value_field)) value = message.get_view();
  return FingerprintOfPut({key.data(), key.size()}, {value.data(), value.size()});
}

// These two run for every event on the cores that the server needs, so all their calls are inlined.
[[gnu::flatten]] uint64_t FingerprintOfCoppiceEvent(std::string_view event) {
  return FingerprintOfFields({event.data(), event.size()}, v1::Event::kKeyFieldNumber,
                             v1::Event::kValueFieldNumber);
}

[[gnu::flatten]] uint64_t FingerprintOfEtcdEvent(std::string_view event) {
  protozero::pbf_reader message(event.data(), event.size());
  if (!message.next(etcd::Event::kKvFieldNumber)) return 0;
  return FingerprintOfFields(message.get_message(), etcd::KeyValue::kKeyFieldNumber,
                             etcd::KeyValue::kValueFieldNumber);
}

// Fails unless each watcher has had the key and the value of every put, once.
void CheckEvents(const Subscribers& watchers, const load::Dataset& dataset, const Server& server) {
  const uint64_t events = dataset.keys * kWatchers;
  if (watchers.count() != events) {
    Fail("{} sent {} events of {}", server.name(), watchers.count(), events);
  }

  uint64_t expected = 0;
  for (uint64_t i = 0; i < dataset.keys; ++i) {
    expected += FingerprintOfPut(dataset.Key(i), dataset.Value(i));
  }
  for (const uint64_t fingerprint : watchers.fingerprints()) {
    if (fingerprint != expected) Fail("{} sent a watcher wrong events", server.name());
  }
}

// From the first write until every watcher has every event.
double EventsPerSecond(const Settings& settings, Server& server,
                       const Subscribers::Options& watches) {
  constexpr uint64_t kEvents = kWatchedPuts * kWatchers;
  const Subscribers watchers(watches);
  load::Workload puts = load::PreloadOf({.dataset = settings.dataset});
  puts.dataset.keys = kWatchedPuts;
  puts.operations = kWatchedPuts;
  puts.batch = settings.batch;

  const double seconds = TimeOf([&] {
    server.Run(puts);
    Await("the events", std::chrono::milliseconds(1), [&] { return watchers.count() >= kEvents; });
  });
  server.AwaitIdle();
  CheckEvents(watchers, puts.dataset, server);
  return static_cast<double>(kEvents) / seconds;
}

}  // namespace

Rows WatchFanOut(const Settings& settings) {
  CoppiceServer coppice(settings, Persistence::kEveryWrite);
  EtcdServer etcd(settings);
  coppice.Start();
  etcd.Start();

  etcd::WatchRequest everything;
  everything.mutable_create_request()->set_key(std::string(1, '\0'));
  everything.mutable_create_request()->set_range_end(std::string(1, '\0'));
  const Subscribers::Options ours{.address = coppice.port().address(),
                                  .method = kCoppiceWatch,
                                  .requests = std::vector<std::string>(kWatchers),
                                  .connections = kWatchers,
                                  .counted_field = v1::WatchResponse::kEventsFieldNumber,
                                  .fingerprint = FingerprintOfCoppiceEvent};
  const Subscribers::Options theirs{.address = etcd.port().address(),
                                    .method = kEtcdWatch,
                                    .requests = {kWatchers, everything.SerializeAsString()},
                                    .connections = kWatchers,
                                    .counted_field = etcd::WatchResponse::kEventsFieldNumber,
                                    .fingerprint = FingerprintOfEtcdEvent};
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

}  // namespace coppice::bench
