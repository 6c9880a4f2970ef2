#include "server/http/dashboard_api.h"

#include <absl/strings/escaping.h>
#include <simdjson.h>

#include <algorithm>
#include <cmath>
#include <future>
#include <nlohmann/json.hpp>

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

// The overview lists up to so many keyspaces, and as many queues.
constexpr size_t kMaxListed = 1000;
constexpr size_t kKeysPerPage = 50;
// The most dead jobs, or rows of a query's result, that are shown.
constexpr size_t kMaxRowsShown = 200;
// A query's result is also cut once it has passed this size.
constexpr size_t kMaxResultBytes = 1 << 20;
// The most that is shown of one key, value or payload.
constexpr size_t kMaxCellBytes = 1000;
constexpr auto kMaxQueryTime = std::chrono::seconds(10);

bool IsUtf8Continuation(char byte) { return (byte & 0xC0) == 0x80; }

// Makes any bytes fit for a cell of a table: it cuts them short, and escapes them unless they are
// UTF-8.
std::string DisplayText(std::string_view bytes) {
  size_t size = std::min(bytes.size(), kMaxCellBytes);
  std::string text;
  if (simdjson::validate_utf8(bytes)) {
    // The cut must not fall within a character.
    while (size < bytes.size() && IsUtf8Continuation(bytes[size])) --size;
    text = bytes.substr(0, size);
  } else {
    text = absl::CHexEscape({bytes.data(), size});
  }

  if (size < bytes.size()) text += "…";
  return text;
}

// Writes JSON on one line. Where a string is not UTF-8, it replaces the bytes instead of throwing.
std::string Serialize(const json& value) {
  constexpr int kNoIndentation = -1;
  return value.dump(kNoIndentation, ' ', /*ensure_ascii=*/false, json::error_handler_t::replace);
}

double ToSeconds(Duration duration) { return std::chrono::duration<double>(duration).count(); }

uint64_t CountRequests(const Traffic& traffic) {
  uint64_t requests = 0;
  for (const auto& [name, method] : traffic.methods) requests += method.answered.total_count();
  return requests;
}

json KeyspacesJson(const ListKeyspaces::Result& list, const Grant& grant) {
  json keyspaces = json::array();
  for (const auto& [info, keys] : list.keyspaces) {
    if (keyspaces.size() == kMaxListed) break;
    if (!grant.HasKeyspace(info.name)) continue;

    keyspaces.push_back({{"name", info.name},
                         {"source", grant.HasKeyspace(info.source) ? info.source : ""},
                         {"snapshot", info.is_snapshot()},
                         {"keys", keys},
                         {"created", info.created_revision}});
  }
  return keyspaces;
}

json QueuesJson(const DescribeQueues::Result& list, const Grant& grant) {
  json queues = json::array();
  for (const DescribeQueues::Item& queue : list.queues) {
    if (queues.size() == kMaxListed) break;
    if (!grant.HasQueue(queue.name)) continue;

    // A merged queue is listed under each of its names, but its jobs should be summed only under
    // the first. A limited token may not see that one, so for it no name is marked.
    const bool is_repeated = !grant.limited() && queue.name != queue.first_name;
    const json age = queue.oldest_age ? json(ToSeconds(*queue.oldest_age)) : json(nullptr);
    queues.push_back({{"name", queue.name},
                      {"counts", queue.counts},
                      {"paused", queue.paused},
                      {"names", queue.names},
                      {"repeated", is_repeated},
                      {"age", age}});
  }
  return queues;
}

// The keyspaces and queues that the token reaches and, unless it is limited, the server's totals.
absl::StatusOr<std::string> AnswerOverview(const ApiCall& call) {
  Database& database = call.engine.database();
  COPPICE_ASSIGN_OR_RETURN(const ListKeyspaces::Result keyspaces, database.Run(ListKeyspaces()));
  COPPICE_ASSIGN_OR_RETURN(const DescribeQueues::Result queues, database.Run(DescribeQueues()));

  json overview = {{"version", COPPICE_VERSION}, {"revision", keyspaces.revision}};
  if (!call.grant.limited()) {
    overview["requests"] = CountRequests(call.traffic);
    overview["uptime"] = ToSeconds(call.engine.uptime());
    overview["writes"] = keyspaces.totals.writes;
    overview["memory"] = database.data_bytes();
  }
  overview["keyspaces"] = KeyspacesJson(keyspaces, call.grant);
  overview["queues"] = QueuesJson(queues, call.grant);
  return Serialize(overview);
}

// One page of the keys that have a prefix. If there are more, "next" is the first of them in
// Base64, which the script sends back as "start".
absl::StatusOr<std::string> AnswerKeys(const ApiCall& call) {
  const std::string keyspace = call.Parameter("keyspace", kDefaultKeyspace);
  COPPICE_RETURN_IF_ERROR(call.grant.CheckKeyspace(Role::kRead, keyspace));
  std::string start;
  if (!absl::WebSafeBase64Unescape(call.Parameter("start"), &start)) {
    return absl::InvalidArgumentError("the start is malformed");
  }
  COPPICE_ASSIGN_OR_RETURN(KeyRange range, KeyRange::Of(call.Parameter("prefix"), start));

  // The one key past the page is where the next page starts.
  Scan operation{.keyspace = keyspace,
                 .options = {.range = std::move(range), .limit = kKeysPerPage + 1}};
  COPPICE_ASSIGN_OR_RETURN(Scan::Result scan, call.engine.database().Run(std::move(operation)));

  json table = {{"columns", {"Key", "Value", "Bytes", "Revision"}}, {"rows", json::array()}};
  while (const Entry* entry = scan.cursor.Peek()) {
    if (table["rows"].size() == kKeysPerPage) {
      table["next"] = absl::WebSafeBase64Escape(std::string(entry->key()));
    } else {
      table["rows"].push_back({DisplayText(entry->key()), DisplayText(entry->value()),
                               entry->value().size(), entry->revision()});
    }
    scan.cursor.Next();
  }
  return Serialize(table);
}

// The first dead jobs of a queue. "cut" says whether there are more.
absl::StatusOr<std::string> AnswerDeadJobs(const ApiCall& call) {
  const std::string queue = call.Parameter("queue");
  COPPICE_RETURN_IF_ERROR(call.grant.CheckQueue(Role::kRead, queue));
  PeekJobs operation{.queue = queue, .state = JobState::kDead, .limit = kMaxRowsShown};
  COPPICE_ASSIGN_OR_RETURN(const PeekJobs::Result dead,
                           call.engine.database().Run(std::move(operation)));

  json table = {{"columns", {"Id", "Payload", "Attempts", "Last failure"}},
                {"rows", json::array()},
                {"cut", dead.total > dead.jobs.size()}};
  for (const JobRef& job : dead.jobs) {
    table["rows"].push_back({job->id(), DisplayText(job->payload()), job->progress.attempts,
                             DisplayText(job->reason())});
  }
  return Serialize(table);
}

json CellJson(const Value& cell) {
  if (cell.is_null()) return nullptr;
  if (cell.is_text()) return DisplayText(cell.text);

  // A browser's numbers hold only 53 bits, so a larger one goes as text.
  constexpr double kExactNumbersBelow = 0x1p53;
  const double number = ToReal(cell);
  if (std::abs(number) < kExactNumbersBelow) return number;
  return FormatNumber(cell);
}

// Gathers as much of a query's result as the dashboard shows.
class ResultTable {
 public:
  explicit ResultTable(const query::Query& query) {
    table_["rows"] = json::array();
    table_["cut"] = false;
    for (const query::Query::Column& column : query.columns) {
      table_["columns"].push_back(column.name);
    }
  }

  // Once the table is full, it drops the row and marks itself as cut.
  void AddRow(std::span<const Value> cells) {
    const bool is_full = table_["rows"].size() == kMaxRowsShown || cell_bytes_ > kMaxResultBytes;
    if (is_full) {
      table_["cut"] = true;
      return;
    }

    json& row = table_["rows"].emplace_back(json::array());
    for (const Value& cell : cells) {
      row.push_back(CellJson(cell));
      cell_bytes_ += Serialize(row.back()).size();
    }
  }

  std::string ToJson() const { return Serialize(table_); }

 private:
  json table_;
  size_t cell_bytes_ = 0;
};

using QueryTask = std::packaged_task<absl::Status(const query::Work&)>;

// Runs the task as a long call, and stops it after kMaxQueryTime. Even then it waits for the task
// to end, so the task may refer to the caller's variables.
absl::Status RunWithTimeLimit(LongCalls& long_calls, QueryTask task) {
  std::future<absl::Status> finished = task.get_future();
  std::stop_source stop;
  COPPICE_RETURN_IF_ERROR(long_calls.Start(stop.get_token(), std::move(task)));

  if (finished.wait_for(kMaxQueryTime) == std::future_status::timeout) stop.request_stop();
  absl::Status status = finished.get();
  if (absl::IsCancelled(status)) {
    return absl::DeadlineExceededError(
        "the query takes more than 10 s; run it with `coppice query`");
  }
  return status;
}

// The first rows of a query's result. "cut" says whether there are more.
absl::StatusOr<std::string> AnswerQuery(const ApiCall& call) {
  COPPICE_ASSIGN_OR_RETURN(const auto parsed, query::ParseQuery(call.Parameter("text")));
  const std::string keyspace =
      parsed->keyspace.value_or(call.Parameter("keyspace", kDefaultKeyspace));
  COPPICE_RETURN_IF_ERROR(call.grant.CheckKeyspace(Role::kRead, keyspace));
  COPPICE_ASSIGN_OR_RETURN(const std::vector<View> views,
                           call.engine.database().Run(OpenViews{.keyspaces = {keyspace}}));

  // One row more than is shown tells whether the result was cut.
  parsed->limit = std::min(parsed->limit, kMaxRowsShown + 1);
  ResultTable table(*parsed);
  QueryTask task([&](const query::Work& work) {
    return query::Execute(*parsed, views.front(), work, [&table](std::span<const Value> cells) {
      table.AddRow(cells);
      return absl::OkStatus();
    });
  });
  COPPICE_RETURN_IF_ERROR(RunWithTimeLimit(call.engine.long_calls(), std::move(task)));
  return table.ToJson();
}

}  // namespace

ApiHandler FindApiHandler(std::string_view path) {
  if (path == "/api/overview") return AnswerOverview;
  if (path == "/api/keys") return AnswerKeys;
  if (path == "/api/dead") return AnswerDeadJobs;
  if (path == "/api/query") return AnswerQuery;
  return nullptr;
}

}  // namespace coppice::server
