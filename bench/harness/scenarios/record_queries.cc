// Scenarios that measure the processor time of queries over realistic records.
//
// A server may keep what it learns from one query for the next. So a first query goes to a new
// server, and a later one has other constants, and follows a rewrite of some keys.
#include <fmt/core.h>

#include <map>
#include <optional>

#include "bench/harness/answer.h"
#include "bench/harness/coppice_server.h"
#include "bench/harness/rounds.h"
#include "bench/harness/scenarios/json_lines.h"
#include "bench/harness/scenarios/orders.h"
#include "bench/harness/scenarios/purchase_queries.h"
#include "bench/harness/scenarios/purchases.h"
#include "bench/harness/scenarios/scenarios.h"
#include "bench/peers/duckdb_shell.h"
#include "bench/peers/sqlite_table.h"

namespace coppice::bench {
namespace {

// Rewrite number N, from 1, changes the records whose index leaves N when it is divided by this.
constexpr size_t kRewriteStride = 100;

Record PurchaseAfter(size_t rewrites, size_t index) {
  const size_t rewritten_by = index % kRewriteStride;
  return {OrderKey(index), MakePurchase(index, rewritten_by <= rewrites ? rewritten_by : 0).json};
}

Record FirstPurchase(size_t index) { return PurchaseAfter(0, index); }

struct QueryCost {
  double cpu_seconds = 0;
  double seconds = 0;
};

// A new server with some records, which has never been asked a query.
class NewPurchaseServer {
 public:
  NewPurchaseServer(const Settings& settings, size_t count, const RecordSource& source)
      : server_(settings, Persistence::kNone), count_(count) {
    server_.Store(count, source);
    client_ = server_.NewClient();
    ValueOrFail(client_->Ping(), "Ping");
  }

  void Rewrite(size_t number) {
    server_.Store(count_ / kRewriteStride,
                  [&](size_t i) { return PurchaseAfter(number, i * kRewriteStride + number); });
  }

  // The processor time includes any work that the query leaves behind.
  QueryCost Measure(const std::string& text, const Answer& right) const {
    QueryCost cost;
    Answer answer;
    cost.cpu_seconds = server_.process().CpuSecondsFor(
        [&] { cost.seconds = TimeOf([&] { answer = Ask(*client_, text); }); });
    CheckAnswer(answer, right, "Coppice", text);
    return cost;
  }

 private:
  CoppiceServer server_;
  size_t count_;
  std::optional<client::Client> client_;
};

// DuckDB with the records as JSON text, and as typed tables after each number of rewrites. Those
// are loaded afresh, which spares DuckDB the cost of reading around updated rows.
class DuckDbPurchases {
 public:
  static constexpr const char* kTexts = "texts";
  static constexpr const char* kPlain = "memory";
  static constexpr const char* kCompressed = "compressed";

  explicit DuckDbPurchases(const Settings& settings) : shell_(settings.peers.duckdb->path) {
    const TemporaryDirectory directory;
    const std::filesystem::path lines = directory.path() / "purchases.jsonl";
    shell_.Run(fmt::format("ATTACH ':memory:' AS {} (COMPRESS)", kCompressed));
    for (size_t rewrites = 0; rewrites <= kRewrites; ++rewrites) {
      WriteJsonLines(lines, settings.records,
                     [&](size_t i) { return PurchaseAfter(rewrites, i).value; });
      if (rewrites == 0) shell_.LoadTexts(kTexts, lines);
      shell_.LoadTable(Table(kPlain, rewrites), lines);
      shell_.Run(fmt::format("CREATE TABLE {} AS FROM {}", Table(kCompressed, rewrites),
                             Table(kPlain, rewrites)));
    }
    shell_.Run(fmt::format("CHECKPOINT {}", kCompressed));
  }

  static std::string Table(std::string_view database, size_t rewrites) {
    return fmt::format("{}.after_{}", database, rewrites);
  }

  Answer AnswerTo(const PurchaseQuery& query, size_t rewrites) {
    return shell_.Run(query.Text(Dialect::kColumns, rewrites, Table(kPlain, rewrites)));
  }

  double CpuSeconds(unsigned threads, const std::string& text, const Answer& right) {
    shell_.Run(fmt::format("SET threads = {}", threads));
    Answer answer;
    const double seconds = shell_.process().CpuSecondsFor([&] { answer = shell_.Run(text); });
    CheckAnswer(answer, right, "DuckDB", text);
    return seconds;
  }

 private:
  DuckDbShell shell_;
};

// One query's contest. Each contestant adds samples under its name, round after round.
class QueryContest {
 public:
  // `duckdb` is null if it is not installed.
  QueryContest(const Settings& settings, PurchaseQuery query, DuckDbPurchases* duckdb,
               SqliteTable& sqlite)
      : settings_(settings), query_(std::move(query)), duckdb_(duckdb), sqlite_(sqlite) {
    if (duckdb_ == nullptr) {
      right_.push_back(sqlite_.Run(query_.Text(Dialect::kSqlite, 0, "records")));
      return;
    }
    for (size_t rewrites = 0; rewrites <= kRewrites; ++rewrites) {
      right_.push_back(duckdb_->AnswerTo(query_, rewrites));
    }
  }

  Rows Run() {
    for (int round = 0; round < settings_.rounds; ++round) {
      TakeCoppiceTurn();
      if (duckdb_ != nullptr) TakeDuckDbTurns();
      TakeSqliteTurn();
    }
    const auto row = [&](const char* when, const std::vector<double>& ours, const Samples& theirs,
                         Target target) -> Row {
      const auto median = [](const auto& entry) { return Median(entry.second); };
      const auto best = std::ranges::min_element(theirs, {}, median);
      return {fmt::format("{}, {}: CPU", query_.name, when),
              Unit::kSeconds,
              {Median(ours)},
              best->first,
              {median(*best)},
              target};
    };
    const Row against_sqlite = row("first", first_, sqlite_samples_, {});
    if (duckdb_ == nullptr) return {against_sqlite};
    return {row("first", first_, one_extraction_, AtMost(0.5)),
            row("first", first_, arrows_, AtMost(0.5)), against_sqlite,
            row("later", later_, columns_, AtMost(2))};
  }

 private:
  // By the name of a peer's setting.
  using Samples = std::map<std::string, std::vector<double>>;

  // The mean, so that work which one later query does for the others counts in full.
  static double MeanOfLater(const std::function<double(size_t rewrites)>& cpu_seconds) {
    double sum = 0;
    for (size_t rewrites = 1; rewrites <= kRewrites; ++rewrites) sum += cpu_seconds(rewrites);
    return sum / kRewrites;
  }

  void TakeCoppiceTurn() {
    NewPurchaseServer server(settings_, settings_.records, FirstPurchase);
    const auto cpu_seconds = [&](size_t rewrites) {
      if (rewrites > 0) server.Rewrite(rewrites);
      return server.Measure(query_.Text(Dialect::kCoppice, rewrites), right_[rewrites]).cpu_seconds;
    };
    first_.push_back(cpu_seconds(0));
    if (duckdb_ != nullptr) later_.push_back(MeanOfLater(cpu_seconds));
  }

  void TakeDuckDbTurns() {
    for (const unsigned threads : ThreadCounts()) {
      const auto name = [&](const char* form) {
        return fmt::format("DuckDB, {}, threads {}", form, threads);
      };
      const auto on_text = [&](Dialect dialect) {
        return duckdb_->CpuSeconds(threads, query_.Text(dialect, 0, DuckDbPurchases::kTexts),
                                   right_[0]);
      };
      const auto on_columns = [&](const char* database) {
        return MeanOfLater([&](size_t rewrites) {
          const std::string table = DuckDbPurchases::Table(database, rewrites);
          return duckdb_->CpuSeconds(threads, query_.Text(Dialect::kColumns, rewrites, table),
                                     right_[rewrites]);
        });
      };
      one_extraction_[name("JSON text, one extraction")].push_back(
          on_text(Dialect::kOneExtraction));
      arrows_[name("JSON text, ->>")].push_back(on_text(Dialect::kArrows));
      columns_[name("own table")].push_back(on_columns(DuckDbPurchases::kPlain));
      columns_[name("own table, compressed")].push_back(on_columns(DuckDbPurchases::kCompressed));
    }
  }

  void TakeSqliteTurn() {
    const std::string text = query_.Text(Dialect::kSqlite, 0, "records");
    const double before = OwnCpuSeconds();
    const Answer answer = sqlite_.Run(text);
    sqlite_samples_["SQLite"].push_back(OwnCpuSeconds() - before);
    CheckAnswer(answer, right_[0], "SQLite", text);
  }

  const Settings& settings_;
  const PurchaseQuery query_;
  DuckDbPurchases* duckdb_;
  SqliteTable& sqlite_;
  // By the number of rewrites.
  std::vector<Answer> right_;

  std::vector<double> first_;
  std::vector<double> later_;
  Samples one_extraction_;
  Samples arrows_;
  Samples columns_;
  Samples sqlite_samples_;
};

Rows RecordQueries(const Settings& settings) {
  std::optional<DuckDbPurchases> duckdb;
  if (settings.peers.duckdb) {
    duckdb.emplace(settings);
  } else {
    fmt::print(stderr, "DuckDB is not installed, so its rows are skipped\n");
  }
  SqliteTable sqlite(settings.records, FirstPurchase);
  Rows rows;
  for (const PurchaseQuery& query : {GroupByQuery(), TopTenQuery(), CountDistinctQuery()}) {
    const Rows more = QueryContest(settings, query, duckdb ? &*duckdb : nullptr, sqlite).Run();
    rows.insert(rows.end(), more.begin(), more.end());
  }
  return rows;
}

// The right answer is added up while the records are made.
QueryCost FirstGroupBy(const Settings& settings, size_t records) {
  struct Group {
    uint64_t count = 0;
    uint64_t cents = 0;
  };
  const PurchaseQuery query = GroupByQuery();
  const uint64_t bound_cents = 100 * std::stoull(std::string(query.constants[0]));
  std::map<std::string_view, Group> groups;
  const NewPurchaseServer server(settings, records, [&](size_t index) -> Record {
    Purchase purchase = MakePurchase(index);
    if (purchase.total_cents > bound_cents) {
      Group& group = groups[purchase.country];
      ++group.count;
      group.cents += purchase.total_cents;
    }
    return {OrderKey(index), std::move(purchase.json)};
  });
  Answer right;
  for (const auto& [country, group] : groups) {
    right.push_back(
        {std::string(country), std::to_string(group.count), fmt::format("{}e-2", group.cents)});
  }
  return server.Measure(query.Text(Dialect::kCoppice, 0), right);
}

Rows QueryScaling(const Settings& settings) {
  const size_t records = settings.records;
  const auto samples =
      Alternate<QueryCost>(settings, {[&] { return FirstGroupBy(settings, 10 * records); },
                                      [&] { return FirstGroupBy(settings, records); }});
  const auto row = [&](const char* measure, double QueryCost::* field) -> Row {
    return {fmt::format("Group-by, first, of {} records: {}", 10 * records, measure),
            Unit::kSeconds,
            {Median(samples[0], field)},
            fmt::format("{} records", records),
            {Median(samples[1], field)},
            AtMost(11)};
  };
  return {row("CPU", &QueryCost::cpu_seconds), row("time", &QueryCost::seconds)};
}

}  // namespace

std::vector<Scenario> RecordQueryScenarios() {
  return {
      {"record-queries",
       "A group-by, a top ten and a count of distinct values, in CPU seconds. Each\n"
       "goes first to a new server, against DuckDB and SQLite on JSON text in memory.\n"
       "Then, three times, 1% of the keys are rewritten and it is asked with other\n"
       "constants, against DuckDB's own table. DuckDB's best number of threads\n"
       "counts, and every answer must equal its answer.",
       RecordQueries},
      {"query-scaling", "The first group-by over ten times the records.", QueryScaling},
  };
}

}  // namespace coppice::bench
