#include <absl/container/fixed_array.h>

#include <algorithm>
#include <optional>
#include <span>
#include <utility>
#include <vector>

#include "coppice/v1/kv.pb.h"
#include "server/engine/clock.h"
#include "server/grpc/services/plain_batch.h"
#include "server/grpc/services/services.h"
#include "server/grpc/services/translate.h"
#include "storage/base/limits.h"
#include "storage/operations/keys/ranges.h"
#include "storage/operations/transaction.h"

namespace coppice::server {
namespace {

// With the overhead of the most results that a transaction can have, this fills 4 MiB.
constexpr size_t kMaxTxnReadBytes = 3584 << 10;
static_assert(kMaxTxnReadBytes + kMaxOperations * kResultOverheadBytes < 4 << 20);

template <class Messages, class Translate>
void AppendSteps(const Messages& messages, const Translate& translate, std::vector<Step>& steps) {
  steps.reserve(steps.size() + messages.size());
  for (const auto& message : messages) steps.push_back(translate(message));
}

template <class Request>
void AppendOperations(const Request& request, Arena& arena, std::vector<Step>& steps) {
  AppendSteps(
      request.operations(), [&](const auto& message) { return ToStep(message, arena); }, steps);
}

// Moves outcomes into a page's results until it is full. Returns true when none is left.
template <class Response>
bool FillPage(std::vector<Outcome>& outcomes, size_t& next, Response& page) {
  page.mutable_results()->Reserve(outcomes.size() - next);
  for (size_t bytes = 0; next < outcomes.size() && bytes < kPageBytes; ++next) {
    bytes += EncodedBytes(outcomes[next]);
    Fill(outcomes[next], *page.add_results());
    outcomes[next].entry = {};
  }
  return next == outcomes.size();
}

template <class Response>
void RunOneStep(Database& database, const std::string& keyspace, Step step, Exchange& exchange) {
  Transaction transaction{KeyspaceName(keyspace)};
  transaction.steps.push_back(std::move(step));
  database.Submit(std::move(transaction),
                  AnswerWith<Response>(exchange, [](const Transaction::Result& result, auto& out) {
                    if (!result.failed_step) return Fill(result.outcomes.front(), out);
                    Fill(Outcome{.condition_failed = true, .revision = result.revision}, out);
                  }));
}

template <class Request, class Response>
void Write(Database& database, const Request& request, Exchange& exchange) {
  RunOneStep<Response>(database, request.keyspace(), ToStep(request), exchange);
}

// Null if the read has to go through the combiner.
const v1::GetResponse* TryGet(Database& database, const v1::GetRequest& request, Arena& arena) {
  const HashedKey key = HashKey(request.key());
  const Entry* entry = nullptr;
  const epoch::Guard guard;
  const auto revision =
      database.TryRead(KeyspaceName(request.keyspace()), {&key, 1}, {&entry, 1}, guard);
  if (!revision) return nullptr;
  auto& response = New<v1::GetResponse>(arena);
  response.set_revision(*revision);
  FillFound(entry, response);
  return &response;
}

void Get(Database& database, const v1::GetRequest& request, Exchange& exchange) {
  if (const auto* response = TryGet(database, request, exchange.arena())) {
    return exchange.Answer(*response);
  }
  RunOneStep<v1::GetResponse>(database, request.keyspace(), ToGetStep(request.key()), exchange);
}

Pages MultiGetPages(Transaction::Result result) {
  return [result = std::move(result), next = size_t{0}](Arena& arena) mutable {
    auto& page = New<v1::MultiGetResponse>(arena);
    page.set_revision(result.revision);
    return Page{&page, FillPage(result.outcomes, next, page)};
  };
}

void MultiGet(Database& database, const v1::MultiGetRequest& request, Exchange& exchange) {
  const absl::Status count = CheckOperationCount(request.keys_size());
  if (!count.ok()) return exchange.Fail(count);
  Transaction reads{KeyspaceName(request.keyspace())};
  AppendSteps(request.keys(), ToGetStep, reads.steps);
  database.Read(std::move(reads), StreamWith(exchange, MultiGetPages));
}

void Txn(Database& database, const v1::TxnRequest& request, Exchange& exchange) {
  const size_t conditions = request.conditions_size();
  const absl::Status count = CheckOperationCount(conditions + request.operations_size());
  if (!count.ok()) return exchange.Fail(count);
  Transaction transaction{.keyspace = KeyspaceName(request.keyspace()),
                          .max_read_bytes = kMaxTxnReadBytes};
  AppendSteps(
      request.conditions(), [](const auto& message) { return ToStep(message); }, transaction.steps);
  AppendOperations(request, exchange.arena(), transaction.steps);
  const auto fill = [conditions](const Transaction::Result& result, v1::TxnResponse& response) {
    response.set_revision(result.revision);
    response.set_condition_failed(result.failed_step.has_value());
    response.set_failed_step(result.failed_step.value_or(0));
    for (size_t i = conditions; i < result.outcomes.size(); ++i) {
      Fill(result.outcomes[i], *response.add_results());
    }
  };
  database.Submit(std::move(transaction), AnswerWith<v1::TxnResponse>(exchange, fill));
}

Pages ScanPages(Scan::Result scan, bool keys_only) {
  return [scan = std::move(scan), keys_only](Arena& arena) mutable {
    auto& page = New<v1::ScanResponse>(arena);
    page.set_revision(scan.revision);
    const Entry* entry = scan.cursor.Peek();
    for (size_t bytes = 0; entry != nullptr && bytes < kPageBytes; entry = scan.cursor.Peek()) {
      v1::Entry& out = *page.add_entries();
      out.set_key(entry->key().data(), entry->key().size());
      if (!keys_only) out.set_value(entry->value().data(), entry->value().size());
      FillMetadata(*entry, out);
      bytes += kResultOverheadBytes + out.key().size() + out.value().size();
      scan.cursor.Next();
    }
    return Page{&page, entry == nullptr};
  };
}

void ScanRange(Database& database, const v1::ScanRequest& request, Exchange& exchange) {
  absl::StatusOr<KeyRange> range = ToRange(request.range());
  if (!range.ok()) return exchange.Fail(range.status());
  database.Submit(Scan{KeyspaceName(request.keyspace()),
                       {*std::move(range), request.reverse(), request.limit()}},
                  StreamWith(exchange, [keys_only = request.keys_only()](Scan::Result scan) {
                    return ScanPages(std::move(scan), keys_only);
                  }));
}

void CountRange(Database& database, const v1::CountRequest& request, Exchange& exchange) {
  absl::StatusOr<KeyRange> range = ToRange(request.range());
  if (!range.ok()) return exchange.Fail(range.status());
  database.Submit(Count{KeyspaceName(request.keyspace()), *std::move(range)},
                  AnswerWith<v1::CountResponse>(exchange, [](Count::Result count, auto& response) {
                    response.set_revision(count.revision);
                    response.set_count(count.keys);
                  }));
}

void EraseRange(Database& database, const v1::DeleteRangeRequest& request, Exchange& exchange) {
  if (!request.has_range()) {
    return exchange.Fail(absl::InvalidArgumentError(
        "the range is missing; to delete every key, set it to an empty range"));
  }
  absl::StatusOr<KeyRange> range = ToRange(request.range());
  if (!range.ok()) return exchange.Fail(range.status());
  database.Submit(
      DeleteRange{{KeyspaceName(request.keyspace()), *std::move(range)}},
      AnswerWith<v1::DeleteRangeResponse>(exchange, [](Count::Result count, auto& response) {
        response.set_revision(count.revision);
        response.set_deleted(count.keys);
      }));
}

// A batch of nothing but gets, whose results fit in one message, never meets the combiner.
bool TryAnswerGets(Database& database, const PlainBatch& batch, Exchange& exchange) {
  absl::FixedArray<const Entry*, 64> found(batch.keys.size());
  // The guard ends before the answer is sent, which would hold up all reclamation.
  std::optional<epoch::Guard> guard(std::in_place);
  if (!database.TryRead(KeyspaceName(batch.keyspace), batch.keys, found, *guard)) return false;
  const WallOffset offset = DatabaseClock().wall_offset();
  const size_t size = ResultsSize(found, offset);
  if (size > kPageBytes) return false;
  exchange.AnswerEncoded(size, [&](uint8_t* out) {
    EncodeResults(found, offset, out);
    guard.reset();
  });
  return true;
}

void AnswerBatch(Exchange& exchange, absl::StatusOr<std::vector<Outcome>> outcomes) {
  if (!outcomes.ok()) {
    auto& response = New<v1::PipelineResponse>(exchange.arena());
    Fill(outcomes.status(), *response.mutable_error());
    return exchange.Answer(response);
  }
  if (std::ranges::all_of(*outcomes, IsPlain)) {
    const WallOffset offset = DatabaseClock().wall_offset();
    if (const size_t size = ResultsSize(*outcomes, offset); size <= kPageBytes)
      return exchange.AnswerEncoded(size,
                                    [&](uint8_t* out) { EncodeResults(*outcomes, offset, out); });
  }
  exchange.Stream([outcomes = *std::move(outcomes), next = size_t{0}](Arena& arena) mutable {
    auto& page = New<v1::PipelineResponse>(arena);
    page.set_more(!FillPage(outcomes, next, page));
    return Page{&page, !page.more()};
  });
}

void Pipeline(Database& database, const v1::PipelineRequest& request, Exchange& exchange) {
  const absl::Status count = CheckOperationCount(request.operations_size());
  if (!count.ok()) return AnswerBatch(exchange, count);
  IndependentSteps batch{KeyspaceName(request.keyspace())};
  AppendOperations(request, exchange.arena(), batch.steps);
  database.Submit(std::move(batch), std::bind_front(AnswerBatch, std::ref(exchange)));
}

// Whatever would be refused is left to the usual way, which says why.
bool TryPlainBatch(const AfterRecovery<Database>& gate, std::string_view request,
                   Exchange& exchange) {
  Database* database = gate.load();
  PlainBatch plain;
  if (database == nullptr || !plain.Parse(request)) return false;
  const Role role = plain.writes ? Role::kWrite : Role::kRead;
  if (!exchange.grant().CheckKeyspace(role, plain.keyspace).ok()) return false;
  // A read must not overtake the stream's earlier writes.
  if (!plain.writes && !exchange.follows_unanswered() && TryAnswerGets(*database, plain, exchange))
    return true;
  IndependentSteps batch{KeyspaceName(plain.keyspace)};
  batch.steps.reserve(plain.keys.size());
  for (size_t i = 0; i < plain.keys.size(); ++i) {
    const std::optional<std::string_view>& value = plain.values[i];
    batch.steps.push_back({.kind = value ? Step::Kind::kPut : Step::Kind::kGet,
                           .key = plain.keys[i],
                           .value = value.value_or("")});
  }
  database->Submit(std::move(batch), std::bind_front(AnswerBatch, std::ref(exchange)));
  return true;
}

}  // namespace

void AddKvService(Routes& routes, const AfterRecovery<Database>& database) {
  routes.Add("coppice.v1.Kv.Get", database, Get);
  routes.Add("coppice.v1.Kv.MultiGet", database, MultiGet);
  routes.Add("coppice.v1.Kv.Put", database, Write<v1::PutRequest, v1::PutResponse>);
  routes.Add("coppice.v1.Kv.Delete", database, Write<v1::DeleteRequest, v1::DeleteResponse>);
  routes.Add("coppice.v1.Kv.DeleteRange", database, EraseRange);
  routes.Add("coppice.v1.Kv.Increment", database,
             Write<v1::IncrementRequest, v1::IncrementResponse>);
  routes.Add("coppice.v1.Kv.Expire", database, Write<v1::ExpireRequest, v1::ExpireResponse>);
  routes.Add("coppice.v1.Kv.Txn", database, Txn);
  routes.Add("coppice.v1.Kv.Scan", database, ScanRange);
  routes.Add("coppice.v1.Kv.Count", database, CountRange);
  routes.Add("coppice.v1.Kv.Pipeline", database, Pipeline).shortcut =
      std::bind_front(TryPlainBatch, std::cref(database));
}

}  // namespace coppice::server
