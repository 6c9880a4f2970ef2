// Scenarios that measure queries over flat records, indexes and parallel loops.
#include <fmt/core.h>

#include <deque>
#include <optional>

#include "bench/harness/coppice_server.h"
#include "bench/harness/google_benchmark.h"
#include "bench/harness/rounds.h"
#include "bench/harness/scenarios/orders.h"
#include "bench/harness/scenarios/scenarios.h"
#include "bench/peers/redis_server.h"
#include "bench/peers/sqlite_table.h"

namespace coppice::bench {
namespace {

constexpr const char* kGroupBy = "SELECT region, sum(amount) WHERE amount > 500 GROUP BY region";
constexpr const char* kLuaGroupBy = R"(
  local sums, cursor = {}, '0'
  repeat
    local page = redis.call('SCAN', cursor, 'COUNT', 1000)
    cursor = page[1]
    for _, value in ipairs(#page[2] > 0 and redis.call('MGET', unpack(page[2])) or {}) do
      local order = cjson.decode(value)
      if order.amount > 500 then sums[order.region] = (sums[order.region] or 0) + order.amount end
    end
  until cursor == '0'
  local total = 0
  for _, sum in pairs(sums) do total = total + sum end
  return total)";

int64_t ExpectedTotal(size_t orders) {
  int64_t total = 0;
  for (size_t i = 0; i < orders; ++i) total += OrderAmount(i) > 500 ? OrderAmount(i) : 0;
  return total;
}

Record OrderRecord(size_t index) { return {OrderKey(index), OrderJson(index)}; }

// Coppice with the orders in a keyspace of that name. A server may keep what it learns from one
// query for the next, so only a new Shop's first query is sure to read the values.
class Shop {
 public:
  Shop(const Settings& settings, size_t orders)
      : server_(settings, Persistence::kNone), total_(ExpectedTotal(orders)) {
    server_.Start();
    client_ = server_.NewClient();
    v1::CreateKeyspaceRequest create;
    create.set_name("orders");
    ValueOrFail(client_->CreateKeyspace(create), "Create");
    client::PipelineWriter writer = client_->Pipeline({.keyspace = "orders"});
    for (size_t i = 0; i < orders; ++i) writer.Put(OrderKey(i), OrderJson(i)).IgnoreError();
    if (const absl::Status status = writer.Finish(); !status.ok()) Fail("{}", status.ToString());
    server_.AwaitIdle();
  }

  CoppiceServer& server() { return server_; }
  const client::Client& client() const { return *client_; }

  // The rows' last cells must add up to `total`.
  double Time(const std::string& text, int64_t total) const {
    v1::QueryRequest request;
    request.set_keyspace("orders");
    request.set_text(text);
    return TimeOf([&] {
      auto stream = client_->Query(request);
      for (v1::QueryResponse page; stream.Next(page);) {
        for (const v1::QueryRow& row : page.rows()) total -= row.cells().rbegin()->integer();
      }
      if (total != 0 || !stream.status().ok()) {
        Fail("{} is wrong: {}", text, stream.status().ToString());
      }
    });
  }

  double MedianTime(const std::string& text, int64_t total) const {
    std::vector<double> seconds(5);
    for (double& sample : seconds) sample = Time(text, total);
    return Median(seconds);
  }
  double GroupBy() const { return Time(kGroupBy, total_); }

 private:
  CoppiceServer server_;
  std::optional<client::Client> client_;
  const int64_t total_;
};

double SqliteGroupBy(SqliteTable& table, int64_t total) {
  return TimeOf([&] {
    const Answer answer = table.Run(
        "SELECT value ->> 'region', sum(value ->> 'amount') FROM records "
        "WHERE value ->> 'amount' > 500 GROUP BY 1");
    for (const std::vector<std::string>& row : answer) total -= std::stoll(row[1]);
    if (total != 0) Fail("SQLite's sums are wrong");
  });
}

double LuaGroupBy(RedisServer& redis, int64_t total) {
  return TimeOf([&] {
    if (ValueOrFail(redis.Call({"EVAL", kLuaGroupBy, "0"}), "EVAL") != std::to_string(total)) {
      Fail("{}'s sums are wrong", redis.name());
    }
  });
}

Rows GroupBy(const Settings& settings) {
  const size_t orders = settings.dataset.keys;
  const int64_t total = ExpectedTotal(orders);
  Settings single = settings;
  single.server_flags.insert(single.server_flags.end(), {"--threads", "1"});
  SqliteTable sqlite(orders, OrderRecord);
  std::deque<RedisServer> servers;
  std::vector<Contender> scripts;
  for (const RedisSetup& setup : DefaultRedisSetups(settings)) {
    RedisServer& redis = servers.emplace_back(settings, setup, Persistence::kNone);
    redis.Store(orders, OrderRecord);
    scripts.push_back(
        {setup.name + ", Lua script", [&redis, total] { return LuaGroupBy(redis, total); }});
  }
  const Contender lua = Cheapest(scripts);
  const std::vector<double> seconds =
      Medians(settings, {[&] { return Shop(settings, orders).GroupBy(); }, lua.turn,
                         [&] { return SqliteGroupBy(sqlite, total); },
                         [&] { return Shop(single, orders).GroupBy(); }});
  const auto row = [&](const std::string& against, size_t index, double target) {
    return Row{"Group-by of flat values, first", Unit::kPerSecond, {orders / seconds[0]}, against,
               {orders / seconds[index]},        AtLeast(target)};
  };
  return {row(lua.name, 1, 20), row("SQLite in memory", 2, 6), row("one worker", 3, 1.8)};
}

Rows IndexedQuery(const Settings& settings) {
  const Shop shop(settings, settings.dataset.keys);
  v1::CreateIndexRequest index;
  index.set_keyspace("orders");
  index.set_name("amount");
  index.set_field("amount");
  ValueOrFail(shop.client().CreateIndex(index), "CreateIndex");
  int64_t total = 0;
  for (size_t i = 0; i < settings.dataset.keys; ++i) total += OrderAmount(i) == 777 ? 777 : 0;
  const std::string indexed = "SELECT region, sum(amount) WHERE amount = 777 GROUP BY region";
  const std::string scanning = "SELECT region, sum(amount) WHERE amount + 0 = 777 GROUP BY region";
  const std::vector<double> seconds = Medians(
      settings, {[&] { return shop.MedianTime(indexed, total); },
                 [&] { return Shop(settings, settings.dataset.keys).Time(scanning, total); },
                 [&] { return shop.MedianTime(scanning, total); }});
  const auto row = [&](const char* against, size_t contestant, Target target) -> Row {
    return {"Indexed query that matches 0.1%",
            Unit::kPerSecond,
            {1 / seconds[0]},
            against,
            {1 / seconds[contestant]},
            target};
  };
  return {row("a first full scan", 1, AtLeast(50)), row("a repeated full scan", 2, {})};
}

Rows GetsDuringQueries(const Settings& settings) {
  Shop shop(settings, settings.dataset.keys);
  shop.server().Preload();
  Rows rows;
  for (const bool batched : {true, false}) {
    const auto gets = [&] {
      return P99Seconds(shop.server().Run(batched ? settings.Batched(load::Operation::kGet)
                                                  : settings.Unary(load::Operation::kGet)));
    };
    const auto during = [&, total = ExpectedTotal(settings.dataset.keys)] {
      Background queries([&](const std::stop_token& stop) {
        while (!stop.stop_requested()) shop.Time(kGroupBy, total);
      });
      const double p99 = gets();
      queries.Finish();
      return p99;
    };
    const std::vector<double> p99 = Medians(settings, {during, gets});
    rows.push_back({fmt::format("{} get p99 during queries", batched ? "Pipeline" : "Unary"),
                    Unit::kSeconds,
                    {p99[0]},
                    "no queries",
                    {p99[1]},
                    AtMost(3)});
  }
  return rows;
}

Rows Loops(const Settings& settings) {
  Rows rows;
  for (const std::string workload : {"uniform", "triangular", "step", "exponential"}) {
    const std::string name = "loop/" + workload + "/";
    const auto rates =
        EngineRates(settings, {name + "tree", name + "tbb", name + "one_worker", name + "plain"});
    rows.push_back({"Scheduler, " + workload + ", 2 workers",
                    Unit::kPerSecond,
                    {rates[0]},
                    "oneTBB",
                    {rates[1]},
                    AtLeast(1)});
    rows.push_back({"Scheduler, " + workload + ", 1 worker",
                    Unit::kPerSecond,
                    {rates[2]},
                    "a plain loop",
                    {rates[3]},
                    AtLeast(0.95)});
  }
  return rows;
}

}  // namespace

std::vector<Scenario> QueryScenarios() {
  return {
      {"group-by",
       "A filtered sum for each of 10 regions, over flat JSON values of about 100 B.\n"
       "It is the first query of a new server.",
       GroupBy},
      {"indexed-query",
       "One value of an indexed field, against the same query without the index: as\n"
       "a new server's first query, and repeated.",
       IndexedQuery},
      {"query-latency", "Gets while one client repeats the group-by without pause.",
       GetsDuringQueries},
      {"scheduler", "Parallel sums, whose indexes cost the same or ever more.", Loops},
  };
}

}  // namespace coppice::bench
