#include <absl/strings/escaping.h>
#include <simdjson.h>

#include <future>
#include <nlohmann/json.hpp>

#include "server/http/observations.h"
#include "storage/base/status_macros.h"
#include "storage/operations/keys/ranges.h"
#include "storage/operations/keyspaces/keyspaces.h"
#include "storage/operations/keyspaces/open_views.h"
#include "storage/operations/queues/queues.h"
#include "storage/query/execute/execution.h"
#include "storage/query/sql/parser.h"

namespace coppice::server {
namespace {

using nlohmann::json;

constexpr size_t kMostListed = 1000;
constexpr size_t kRowsShown = 200;
constexpr size_t kBytesShown = 1 << 20;
constexpr auto kQueryTime = std::chrono::seconds(10);

// Cut short, and with escapes if it is not UTF-8.
std::string Shown(std::string_view bytes) {
  size_t size = std::min<size_t>(bytes.size(), 1000);
  const bool text = simdjson::validate_utf8(bytes);
  while (text && size < bytes.size() && (bytes[size] & 0xC0) == 0x80) --size;
  return (text ? std::string(bytes.substr(0, size)) : absl::CHexEscape({bytes.data(), size})) +
         (size < bytes.size() ? "…" : "");
}

std::string Dump(const json& value) {
  return value.dump(-1, ' ', false, json::error_handler_t::replace);
}
double Seconds(Duration duration) { return std::chrono::duration<double>(duration).count(); }

absl::StatusOr<std::string> Overview(const ApiCall& call) {
  COPPICE_ASSIGN_OR_RETURN(const ListKeyspaces::Result keyspaces,
                           call.engine.database().Run(ListKeyspaces()));
  COPPICE_ASSIGN_OR_RETURN(const DescribeQueues::Result queues,
                           call.engine.database().Run(DescribeQueues()));
  json out = {{"version", COPPICE_VERSION},
              {"revision", keyspaces.revision},
              {"keyspaces", json::array()},
              {"queues", json::array()}};
  if (!call.grant.limited()) {
    uint64_t requests = 0;
    for (const auto& [name, method] : call.traffic.methods)
      requests += method.answered.total_count();
    out.update({{"uptime", Seconds(call.engine.uptime())},
                {"requests", requests},
                {"writes", keyspaces.totals.writes},
                {"memory", call.engine.database().data_bytes()}});
  }
  for (const auto& [info, keys] : keyspaces.keyspaces) {
    if (!call.grant.HasKeyspace(info.name) || out["keyspaces"].size() == kMostListed) continue;
    out["keyspaces"].push_back({{"name", info.name},
                                {"source", call.grant.HasKeyspace(info.source) ? info.source : ""},
                                {"snapshot", info.is_snapshot()},
                                {"keys", keys},
                                {"created", info.created_revision}});
  }
  for (const DescribeQueues::Item& queue : queues.queues) {
    if (!call.grant.HasQueue(queue.name) || out["queues"].size() == kMostListed) continue;
    out["queues"].push_back(
        {{"name", queue.name},
         {"counts", queue.counts},
         {"paused", queue.paused},
         {"names", queue.names},
         {"repeated", !call.grant.limited() && queue.name != queue.first_name},
         {"age", queue.oldest_age ? json(Seconds(*queue.oldest_age)) : json()}});
  }
  return Dump(out);
}

absl::StatusOr<std::string> BrowseKeys(const ApiCall& call) {
  constexpr size_t kPageKeys = 50;
  const std::string keyspace = call.Parameter("keyspace", kDefaultKeyspace);
  COPPICE_RETURN_IF_ERROR(call.grant.CheckKeyspace(Role::kRead, keyspace));
  std::string start;
  if (!absl::WebSafeBase64Unescape(call.Parameter("start"), &start))
    return absl::InvalidArgumentError("the start is malformed");
  COPPICE_ASSIGN_OR_RETURN(KeyRange range, KeyRange::Of(call.Parameter("prefix"), start));
  COPPICE_ASSIGN_OR_RETURN(
      Scan::Result scan,
      call.engine.database().Run(Scan{keyspace, {std::move(range), false, kPageKeys + 1}}));
  json out = {{"columns", {"Key", "Value", "Bytes", "Revision"}}, {"rows", json::array()}};
  for (const Entry* entry = scan.cursor.Peek(); entry != nullptr;
       scan.cursor.Next(), entry = scan.cursor.Peek()) {
    if (out["rows"].size() == kPageKeys) {
      out["next"] = absl::WebSafeBase64Escape(std::string(entry->key()));
    } else {
      out["rows"].push_back(
          {Shown(entry->key()), Shown(entry->value()), entry->value().size(), entry->revision()});
    }
  }
  return Dump(out);
}

absl::StatusOr<std::string> DeadJobs(const ApiCall& call) {
  const std::string queue = call.Parameter("queue");
  COPPICE_RETURN_IF_ERROR(call.grant.CheckQueue(Role::kRead, queue));
  COPPICE_ASSIGN_OR_RETURN(const PeekJobs::Result dead, call.engine.database().Run(PeekJobs{
                                                            queue, JobState::kDead, kRowsShown}));
  json out = {{"columns", {"Id", "Payload", "Attempts", "Last failure"}},
              {"rows", json::array()},
              {"cut", dead.total > dead.jobs.size()}};
  for (const JobRef& job : dead.jobs)
    out["rows"].push_back(
        {job->id(), Shown(job->payload()), job->progress.attempts, Shown(job->reason())});
  return Dump(out);
}

// A browser's numbers hold only 53 bits.
json CellJson(const Value& cell) {
  if (cell.is_null()) return {};
  if (cell.is_text()) return Shown(cell.text);
  return std::abs(ToReal(cell)) < 0x1p53 ? json(ToReal(cell)) : json(FormatNumber(cell));
}

absl::StatusOr<std::string> AnswerQuery(const ApiCall& call) {
  COPPICE_ASSIGN_OR_RETURN(const auto query, query::ParseQuery(call.Parameter("text")));
  const std::string keyspace =
      query->keyspace.value_or(call.Parameter("keyspace", kDefaultKeyspace));
  COPPICE_RETURN_IF_ERROR(call.grant.CheckKeyspace(Role::kRead, keyspace));
  COPPICE_ASSIGN_OR_RETURN(const std::vector<View> views,
                           call.engine.database().Run(OpenViews{{keyspace}}));
  query->limit = std::min(query->limit, kRowsShown + 1);
  json out = {{"rows", json::array()}};
  for (const query::Query::Column& column : query->columns) out["columns"].push_back(column.name);
  size_t bytes = 0;
  bool cut = false;
  std::packaged_task<absl::Status(const query::Work&)> run([&](const query::Work& work) {
    return query::Execute(*query, views[0], work, [&](std::span<const Value> cells) {
      cut |= out["rows"].size() == kRowsShown || bytes > kBytesShown;
      if (cut) return absl::OkStatus();
      json& row = out["rows"].emplace_back(json::array());
      for (const Value& cell : cells) bytes += Dump(row.emplace_back(CellJson(cell))).size();
      return absl::OkStatus();
    });
  });
  std::future<absl::Status> finished = run.get_future();
  std::stop_source stop;
  COPPICE_RETURN_IF_ERROR(call.engine.long_calls().Start(stop.get_token(), std::move(run)));
  if (finished.wait_for(kQueryTime) == std::future_status::timeout) stop.request_stop();
  const absl::Status status = finished.get();
  if (absl::IsCancelled(status))
    return absl::DeadlineExceededError(
        "the query takes more than 10 s; run it with `coppice query`");
  COPPICE_RETURN_IF_ERROR(status);
  out["cut"] = cut;
  return Dump(out);
}

}  // namespace

const std::map<std::string, absl::StatusOr<std::string> (*)(const ApiCall&)>& DashboardApi() {
  static const std::map<std::string, absl::StatusOr<std::string> (*)(const ApiCall&)> kApi = {
      {"/api/overview", Overview},
      {"/api/keys", BrowseKeys},
      {"/api/dead", DeadJobs},
      {"/api/query", AnswerQuery}};
  return kApi;
}

}  // namespace coppice::server
