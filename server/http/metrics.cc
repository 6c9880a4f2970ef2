#include "server/http/metrics.h"

#include <prometheus/metric_family.h>
#include <prometheus/text_serializer.h>

#include <algorithm>
#include <array>
#include <limits>
#include <vector>

#include "server/engine/resident_memory.h"
#include "storage/base/status_macros.h"
#include "storage/operations/keyspaces/keyspaces.h"
#include "storage/operations/keyspaces/open_views.h"
#include "storage/operations/queues/queues.h"
#include "storage/structures/ctrie/diff.h"

namespace coppice::server {
namespace {

using prometheus::MetricType;
using Labels = std::vector<prometheus::ClientMetric::Label>;

// So many keyspaces get metrics of their own, and as many queues. More would swamp Prometheus.
constexpr size_t kMaxLabelledNames = 1000;
// So many snapshots get an estimate of the bytes that they pin, each from a sample of its changes.
constexpr size_t kMaxEstimatedSnapshots = 100;
constexpr int kSampledChanges = 512;
// About how much an entry takes beside its key and its value.
constexpr size_t kEntryHeaderBytes = 12;

// In the order of JobState.
constexpr std::array kJobStateLabels = {"ready", "delayed", "leased", "dead"};

// The upper bound of one of a histogram's buckets. The last bucket has none.
double BucketBoundInSeconds(size_t bucket) {
  if (bucket + 1 == CoarseLatencies::kBuckets) return std::numeric_limits<double>::infinity();
  return std::chrono::duration<double>(CoarseLatencies::BoundOf(bucket)).count();
}

// Gathers metrics, and writes them in Prometheus's format. Each name gets the prefix "coppice_". A
// name may be added many times, with different labels.
class MetricsPage {
 public:
  // Adds a counter if the name ends in _total, and otherwise a gauge.
  void Add(const std::string& name, const char* help, double value, Labels labels = {}) {
    if (name.ends_with("_total")) {
      NewMetric(name, help, MetricType::Counter, std::move(labels)).counter.value = value;
    } else {
      NewMetric(name, help, MetricType::Gauge, std::move(labels)).gauge.value = value;
    }
  }

  void AddHistogram(const std::string& name, const char* help, const CoarseLatencies& latencies,
                    Labels labels = {}) {
    auto& histogram = NewMetric(name, help, MetricType::Histogram, std::move(labels)).histogram;
    for (size_t bucket = 0; bucket < CoarseLatencies::kBuckets; ++bucket) {
      histogram.sample_count += latencies.count(bucket);
      histogram.bucket.push_back({.cumulative_count = histogram.sample_count,
                                  .upper_bound = BucketBoundInSeconds(bucket)});
    }
    histogram.sample_sum = latencies.total_seconds();
  }

  std::string Text() const { return prometheus::TextSerializer().Serialize(families_); }

 private:
  // Appends a metric to the family of that name, and first makes the family if it is new.
  prometheus::ClientMetric& NewMetric(const std::string& name, const char* help, MetricType type,
                                      Labels labels) {
    const std::string full_name = "coppice_" + name;
    auto family = std::ranges::find(families_, full_name, &prometheus::MetricFamily::name);
    if (family == families_.end()) {
      family = families_.insert(family, {.name = full_name, .help = help, .type = type});
    }
    return family->metric.emplace_back(prometheus::ClientMetric{.label = std::move(labels)});
  }

  std::vector<prometheus::MetricFamily> families_;
};

void AddTrafficMetrics(const Traffic& traffic, MetricsPage& page) {
  for (const auto& [name, method] : traffic.methods) {
    if (method.answered.total_count() == 0) continue;
    const Labels labels = {{"method", name}};
    page.AddHistogram("request_duration_seconds",
                      "From a request until its answer, or the start of its stream.",
                      method.answered, labels);
    page.Add("failed_requests_total", "Requests that ended in an error status.",
             method.failed.load(), labels);
  }

  page.Add("refused_connections_total", "Connections past the limit.",
           traffic.refused_connections.load());
  page.Add("open_streams", "gRPC streams that are open.", Traffic::open_streams.load());
}

void AddMemoryMetrics(Engine& engine, const BufferMemory& buffers, MetricsPage& page) {
  page.Add("data_bytes", "Held by entries, jobs and indexes.", engine.database().data_bytes());
  page.Add("max_memory_bytes", "What the data may grow to.", engine.config().max_memory);
  page.Add("query_memory_bytes", "Held by running queries.", engine.long_calls().memory_used());
  page.Add("column_cache_bytes", "Held by cached columns.", engine.column_cache().bytes());
  page.Add("column_cache_queries_total", "Queries that used cached columns.",
           engine.column_cache().queries_served());
  page.Add("column_cache_rows_total", "Rows that went into or out of cached columns.",
           engine.column_cache().rows_changed());
  page.Add("buffer_memory_bytes", "Held by connections, requests and answers.", buffers.used());
  page.Add("resident_bytes", "The process's resident memory.", ResidentBytes());
}

void AddDiskMetrics(DurableDatabase& durable, MetricsPage& page) {
  page.AddHistogram("log_sync_duration_seconds", "Of each sync of the log.",
                    durable.sync_latencies());
  page.Add("log_bytes", "Logged since the last checkpoint.", durable.checkpointer().log_bytes());
  page.Add("checkpoint_bytes", "The size of the last checkpoint.",
           durable.checkpointer().checkpoint_bytes());

  if (const std::optional<uint64_t> bytes = durable.disk_space().free_bytes()) {
    page.Add("disk_free_bytes", "Left on the data's volume, with the reserve.", *bytes);
  }
  page.Add("disk_full", "1 while writes that add data are refused for lack of disk space.",
           durable.disk_space().is_full());
}

// Estimates the bytes of the entries that a snapshot has and its source no longer has. It measures
// the first few changes between the two, and scales that by the share of the trie that they span.
double EstimatePinnedBytes(const View& snapshot, const CtrieSnapshot<Entry>& source) {
  CtrieDiff<Entry> changes(snapshot.contents.entries, source);
  double sampled_bytes = 0;
  for (int i = 0; i < kSampledChanges; ++i) {
    const auto change = changes.Next();
    if (!change) break;

    const Entry* pinned = change->before;
    if (pinned == nullptr) continue;
    sampled_bytes +=
        heap::Footprint(pinned->key().size() + pinned->value().size() + kEntryHeaderBytes);
  }
  return sampled_bytes / changes.progress();
}

// Returns nothing if the snapshot has been dropped since it was listed.
std::optional<double> PinnedBytesOf(const KeyspaceInfo& snapshot, Database& database) {
  const auto with_source = database.Run(OpenViews{.keyspaces = {snapshot.name, snapshot.source}});
  if (with_source.ok()) {
    return EstimatePinnedBytes(with_source->front(), with_source->back().contents.entries);
  }

  // A snapshot whose source is gone pins all that it has.
  const auto alone = database.Run(OpenViews{.keyspaces = {snapshot.name}});
  if (!alone.ok()) return std::nullopt;
  return EstimatePinnedBytes(alone->front(), Contents::Empty().entries);
}

void AddSnapshotMetric(const KeyspaceInfo& snapshot, Database& database, MetricsPage& page) {
  const std::optional<double> pinned_bytes = PinnedBytesOf(snapshot, database);
  if (!pinned_bytes) return;
  page.Add("snapshot_pinned_bytes",
           "An estimate of the entries that a snapshot has and its source has not.", *pinned_bytes,
           {{"snapshot", snapshot.name}});
}

absl::Status AddKeyspaceMetrics(Database& database, MetricsPage& page) {
  COPPICE_ASSIGN_OR_RETURN(const ListKeyspaces::Result list, database.Run(ListKeyspaces()));
  page.Add("revision", "The last committed revision.", list.revision);
  page.Add("writes_total", "Keys written or deleted one by one.", list.totals.writes);
  page.Add("commits_total", "Batches that writes were committed in.", list.totals.commits);
  page.Add("expired_keys_total", "Expired keys that were removed.", list.totals.expired_keys);

  size_t snapshots = 0;
  size_t keyspaces = 0;
  for (const auto& [info, keys] : list.keyspaces) {
    if (info.is_snapshot()) {
      ++snapshots;
      if (snapshots <= kMaxEstimatedSnapshots) AddSnapshotMetric(info, database, page);
    } else {
      ++keyspaces;
      if (keyspaces <= kMaxLabelledNames) {
        page.Add("keys", "Keys in a keyspace.", keys, {{"keyspace", info.name}});
      }
    }
  }
  page.Add("snapshots", "Snapshots that exist.", snapshots);
  return absl::OkStatus();
}

void AddMetricsOfQueue(const DescribeQueues::Item& queue, MetricsPage& page) {
  for (size_t state = 0; state < queue.counts.size(); ++state) {
    page.Add("queue_jobs", "Jobs in a queue, under the first of its names.", queue.counts[state],
             {{"queue", queue.name}, {"state", kJobStateLabels[state]}});
  }

  const Labels labels = {{"queue", queue.name}};
  const std::chrono::duration<double> oldest_age = queue.oldest_age.value_or(Duration());
  page.Add("queue_oldest_age_seconds", "Since the push of the oldest job that is not dead.",
           oldest_age.count(), labels);
  page.Add("queue_waiting_workers", "Leases that wait for a job.", queue.waiting_workers, labels);
  page.Add("queue_paused", "1 while a queue is paused.", queue.paused, labels);
}

absl::Status AddQueueMetrics(Database& database, MetricsPage& page) {
  COPPICE_ASSIGN_OR_RETURN(const DescribeQueues::Result list, database.Run(DescribeQueues()));
  size_t queues = 0;
  for (const DescribeQueues::Item& queue : list.queues) {
    // A merged queue is listed under each of its names, but is reported only under the first.
    if (queue.name != queue.first_name) continue;
    ++queues;
    if (queues <= kMaxLabelledNames) AddMetricsOfQueue(queue, page);
  }
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<std::string> CollectMetrics(Engine& engine, const Traffic& traffic) {
  MetricsPage page;
  AddTrafficMetrics(traffic, page);
  page.Add("watchers", "Watches that are open.", engine.database().dispatcher().watchers());
  AddMemoryMetrics(engine, *traffic.buffers, page);
  page.Add("healthy", "0 while the disk is full, and after it has failed.", engine.healthy());
  if (DurableDatabase* durable = engine.durable()) AddDiskMetrics(*durable, page);
  COPPICE_RETURN_IF_ERROR(AddKeyspaceMetrics(engine.database(), page));
  COPPICE_RETURN_IF_ERROR(AddQueueMetrics(engine.database(), page));
  return page.Text();
}

}  // namespace coppice::server
