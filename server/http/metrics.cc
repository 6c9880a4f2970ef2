#include <prometheus/metric_family.h>
#include <prometheus/text_serializer.h>

#include <algorithm>
#include <limits>
#include <vector>

#include "server/engine/resident_memory.h"
#include "server/http/observations.h"
#include "server/net/traffic.h"
#include "storage/base/status_macros.h"
#include "storage/operations/keyspaces/keyspaces.h"
#include "storage/operations/keyspaces/open_views.h"
#include "storage/operations/queues/queues.h"
#include "storage/structures/ctrie/diff.h"

namespace coppice::server {
namespace {

using prometheus::MetricType;
using Labels = std::vector<prometheus::ClientMetric::Label>;

// Of keyspaces and of queues, each. More would swamp Prometheus.
constexpr size_t kMostNamed = 1000;
constexpr size_t kMostSampled = 100;

class Exposition {
 public:
  // A name that ends in _total is a counter.
  void Add(const std::string& name, const char* help, double value, Labels labels = {}) {
    prometheus::ClientMetric& metric =
        Begin(name, help, name.ends_with("_total") ? MetricType::Counter : MetricType::Gauge,
              std::move(labels));
    metric.counter.value = metric.gauge.value = value;
  }

  void Add(const std::string& name, const char* help, const CoarseLatencies& latencies,
           Labels labels = {}) {
    auto& histogram = Begin(name, help, MetricType::Histogram, std::move(labels)).histogram;
    for (size_t i = 0; i < CoarseLatencies::kBuckets; ++i) {
      const double bound = i + 1 < CoarseLatencies::kBuckets
                               ? std::chrono::duration<double>(CoarseLatencies::BoundOf(i)).count()
                               : std::numeric_limits<double>::infinity();
      histogram.bucket.push_back({histogram.sample_count += latencies.count(i), bound});
    }
    histogram.sample_sum = latencies.total_seconds();
  }

  std::string Text() const { return prometheus::TextSerializer().Serialize(families_); }

 private:
  prometheus::ClientMetric& Begin(const std::string& name, const char* help, MetricType type,
                                  Labels labels) {
    auto family = std::ranges::find(families_, "coppice_" + name, &prometheus::MetricFamily::name);
    if (family == families_.end())
      family = families_.insert(family, {"coppice_" + name, help, type});
    return family->metric.emplace_back(prometheus::ClientMetric{std::move(labels)});
  }

  std::vector<prometheus::MetricFamily> families_;
};

// The entries that a snapshot has and its source has no longer, from a sample.
double PinnedBytes(const View& snapshot, const CtrieSnapshot<Entry>& source) {
  CtrieDiff<Entry> changes(snapshot.contents.entries, source);
  double bytes = 0;
  for (int i = 0; i < 512; ++i) {
    const auto change = changes.Next();
    if (!change) break;
    if (change->before != nullptr)
      bytes += heap::Footprint(change->before->key().size() + change->before->value().size() + 12);
  }
  return bytes / changes.progress();
}

absl::Status AddKeyspaces(Database& database, Exposition& out) {
  COPPICE_ASSIGN_OR_RETURN(const ListKeyspaces::Result list, database.Run(ListKeyspaces()));
  out.Add("revision", "The last committed revision.", list.revision);
  out.Add("writes_total", "Keys written or deleted one by one.", list.totals.writes);
  out.Add("commits_total", "Batches that writes were committed in.", list.totals.commits);
  out.Add("expired_keys_total", "Expired keys that were removed.", list.totals.expired_keys);
  size_t snapshots = 0;
  size_t named = 0;
  for (const auto& [info, keys] : list.keyspaces) {
    if (!info.is_snapshot() && ++named <= kMostNamed)
      out.Add("keys", "Keys in a keyspace.", keys, {{"keyspace", info.name}});
    if (!info.is_snapshot() || ++snapshots > kMostSampled) continue;
    auto views = database.Run(OpenViews{{info.name, info.source}});
    if (!views.ok()) views = database.Run(OpenViews{{info.name}});
    if (!views.ok()) continue;
    out.Add("snapshot_pinned_bytes",
            "An estimate of the entries that a snapshot has and its source has not.",
            PinnedBytes(views->front(), views->size() > 1 ? views->back().contents.entries
                                                          : Contents::Empty().entries),
            {{"snapshot", info.name}});
  }
  out.Add("snapshots", "Snapshots that exist.", snapshots);
  return absl::OkStatus();
}

absl::Status AddQueues(Database& database, Exposition& out) {
  COPPICE_ASSIGN_OR_RETURN(const DescribeQueues::Result list, database.Run(DescribeQueues()));
  size_t named = 0;
  for (const DescribeQueues::Item& queue : list.queues) {
    if (queue.name != queue.first_name || ++named > kMostNamed) continue;
    for (size_t state = 0; state < queue.counts.size(); ++state) {
      out.Add("queue_jobs", "Jobs in a queue, under the first of its names.", queue.counts[state],
              {{"queue", queue.name},
               {"state", std::array{"ready", "delayed", "leased", "dead"}[state]}});
    }
    const Labels labels = {{"queue", queue.name}};
    out.Add("queue_oldest_age_seconds", "Since the push of the oldest job that is not dead.",
            std::chrono::duration<double>(queue.oldest_age.value_or(Duration())).count(), labels);
    out.Add("queue_waiting_workers", "Leases that wait for a job.", queue.waiting_workers, labels);
    out.Add("queue_paused", "1 while a queue is paused.", queue.paused, labels);
  }
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<std::string> Metrics(Engine& engine, const Traffic& traffic) {
  Exposition out;
  for (const auto& [name, method] : traffic.methods) {
    if (method.answered.total_count() == 0) continue;
    out.Add("request_duration_seconds",
            "From a request until its answer, or the start of its stream.", method.answered,
            {{"method", name}});
    out.Add("failed_requests_total", "Requests that ended in an error status.",
            method.failed.load(), {{"method", name}});
  }
  out.Add("refused_connections_total", "Connections past the limit.",
          traffic.refused_connections.load());
  out.Add("open_streams", "gRPC streams that are open.", Traffic::open_streams.load());
  out.Add("watchers", "Watches that are open.", engine.database().dispatcher().watchers());
  out.Add("data_bytes", "Held by entries, jobs and indexes.", engine.database().data_bytes());
  out.Add("max_memory_bytes", "What the data may grow to.", engine.config().max_memory);
  out.Add("query_memory_bytes", "Held by running queries.", engine.long_calls().memory_used());
  out.Add("buffer_memory_bytes", "Held by connections, requests and answers.",
          traffic.buffers->used());
  out.Add("resident_bytes", "The process's resident memory.", ResidentBytes());
  out.Add("healthy", "0 while the disk is full, and after it has failed.", engine.healthy());
  if (DurableDatabase* durable = engine.durable()) {
    out.Add("log_sync_duration_seconds", "Of each sync of the log.", durable->sync_latencies());
    out.Add("log_bytes", "Logged since the last checkpoint.", durable->checkpointer().log_bytes());
    out.Add("checkpoint_bytes", "The size of the last checkpoint.",
            durable->checkpointer().checkpoint_bytes());
    if (const std::optional<uint64_t> bytes = durable->disk_space().free_bytes()) {
      out.Add("disk_free_bytes", "Left on the data's volume, with the reserve.", *bytes);
    }
    out.Add("disk_full", "1 while writes that add data are refused for lack of disk space.",
            durable->disk_space().is_full());
  }
  COPPICE_RETURN_IF_ERROR(AddKeyspaces(engine.database(), out));
  COPPICE_RETURN_IF_ERROR(AddQueues(engine.database(), out));
  return out.Text();
}

}  // namespace coppice::server
