// Scenarios that measure queries, indexes and parallel loops.
#include <fmt/core.h>
#include <sqlite3.h>

#include <map>
#include <memory>

#include "bench/harness/coppice_server.h"
#include "bench/harness/google_benchmark.h"
#include "bench/harness/rounds.h"
#include "bench/harness/scenarios/orders.h"
#include "bench/harness/scenarios/scenarios.h"
#include "bench/peers/redis_server.h"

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

// Coppice with the orders in a keyspace of that name.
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
    GroupBy();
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
  double GroupBy() const { return MedianTime(kGroupBy, total_); }

 private:
  CoppiceServer server_;
  std::optional<client::Client> client_;
  const int64_t total_;
};

class SqliteShop {
 public:
  explicit SqliteShop(size_t orders) : total_(ExpectedTotal(orders)) {
    sqlite3_open(":memory:", &connection_);
    Run("CREATE TABLE orders (key TEXT PRIMARY KEY, value TEXT); BEGIN");
    for (size_t i = 0; i < orders; ++i) {
      Run(fmt::format("INSERT INTO orders VALUES ('{}', '{}')", OrderKey(i), OrderJson(i)));
    }
    Run("COMMIT");
  }
  ~SqliteShop() { sqlite3_close(connection_); }

  double GroupBy() {
    return TimeOf([&] {
      if (Run("SELECT value ->> 'region', sum(value ->> 'amount') FROM orders WHERE value ->> "
              "'amount' > 500 GROUP BY 1") != total_) {
        Fail("SQLite's sums are wrong");
      }
    });
  }

 private:
  // Returns the sum of the second column.
  int64_t Run(const std::string& text) {
    int64_t total = 0;
    const auto add = [](void* sum, int, char** cells, char**) {
      *static_cast<int64_t*>(sum) += std::stoll(cells[1]);
      return SQLITE_OK;
    };
    if (sqlite3_exec(connection_, text.c_str(), add, &total, nullptr) != SQLITE_OK) {
      Fail("SQLite: {}", sqlite3_errmsg(connection_));
    }
    return total;
  }

  sqlite3* connection_ = nullptr;
  const int64_t total_;
};

Rows GroupBy(const Settings& settings) {
  const size_t orders = settings.dataset.keys;
  const Shop coppice(settings, orders);
  Settings single = settings;
  single.server_flags.insert(single.server_flags.end(), {"--threads", "1"});
  const Shop one_worker(single, orders);
  SqliteShop sqlite(orders);
  RedisServer redis(settings, Persistence::kNone);
  redis.Start();
  redis.PutAll(orders, OrderKey, OrderJson);
  const auto lua = [&, total = std::to_string(ExpectedTotal(orders))] {
    return TimeOf([&] {
      if (ValueOrFail(redis.Call({"EVAL", kLuaGroupBy, "0"}), "EVAL") != total) {
        Fail("Redis's sums are wrong");
      }
    });
  };
  const std::vector<double> seconds =
      Medians(settings, {[&] { return coppice.GroupBy(); }, lua, [&] { return sqlite.GroupBy(); },
                         [&] { return one_worker.GroupBy(); }});
  const auto row = [&](const char* against, size_t index, double target) {
    return Row{"Group-by query, values read", Unit::kPerSecond, {orders / seconds[0]}, against,
               {orders / seconds[index]},     AtLeast(target)};
  };
  return {row("Redis Lua script", 1, 20), row("SQLite in memory", 2, 6), row("one worker", 3, 1.8)};
}

Rows QueryScaling(const Settings& settings) {
  const size_t orders = settings.dataset.keys;
  const Shop small(settings, orders);
  const Shop large(settings, 10 * orders);
  const std::vector<double> seconds =
      Medians(settings, {[&] { return large.GroupBy(); }, [&] { return small.GroupBy(); }});
  return {{fmt::format("Group-by of {} values (linear: 10x)", 10 * orders),
           Unit::kSeconds,
           {seconds[0]},
           fmt::format("{} values", orders),
           {seconds[1]}}};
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
  const auto turn = [&](const char* condition) {
    return [&, condition] {
      return 1 / shop.MedianTime(
                     fmt::format("SELECT region, sum(amount) WHERE {} GROUP BY region", condition),
                     total);
    };
  };
  const std::vector<double> rates =
      Medians(settings, {turn("amount = 777"), turn("amount + 0 = 777")});
  return {{"Indexed query that matches 0.1%",
           Unit::kPerSecond,
           {rates[0]},
           "the full scan",
           {rates[1]},
           AtLeast(50)}};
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
      {"group-by", "A filtered sum for each of 10 regions, over JSON values of about 100 B.",
       GroupBy},
      {"query-scaling", "The same over ten times as many.", QueryScaling},
      {"indexed-query", "One value of an indexed field, against the same query without the index.",
       IndexedQuery},
      {"query-latency", "Gets while one client repeats the group-by without pause.",
       GetsDuringQueries},
      {"scheduler", "Parallel sums, whose indexes cost the same or ever more.", Loops},
  };
}

}  // namespace coppice::bench
