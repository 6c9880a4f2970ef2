// The Kv service: single keys, transactions and ranges. Kv.Pipeline is in kv_pipeline.cc.
#include <functional>
#include <optional>
#include <span>
#include <string_view>
#include <utility>
#include <vector>

#include "coppice/v1/kv.pb.h"
#include "server/engine/clock.h"
#include "server/grpc/services/completions.h"
#include "server/grpc/services/kv_batches.h"
#include "server/grpc/services/kv_pipeline.h"
#include "server/grpc/services/plain_batch.h"
#include "server/grpc/services/services.h"
#include "server/grpc/services/translate.h"
#include "server/grpc/services/wire.h"
#include "storage/base/limits.h"
#include "storage/operations/keys/ranges.h"
#include "storage/operations/transaction.h"

namespace coppice::server {
namespace {

// A transaction is answered in one message. With the overhead of the most results that it can have,
// this many bytes of values fill that.
constexpr size_t kMaxTxnReadBytes = 3584 << 10;
static_assert(kMaxTxnReadBytes + kMaxOperations * kResultOverheadBytes < kMaxAnswerBytes);

template <class Response>
void RunOneStep(Database& database, const std::string& keyspace, Step step, Exchange& exchange) {
  Transaction transaction{.keyspace = KeyspaceName(keyspace)};
  transaction.steps.push_back(std::move(step));

  const auto fill = [](const Transaction::Result& result, Response& response) {
    if (result.failed_step) {
      // A transaction whose condition has failed has no outcomes.
      Fill(Outcome{.condition_failed = true, .revision = result.revision}, response);
    } else {
      Fill(result.outcomes.front(), response);
    }
  };
  database.Submit(std::move(transaction), AnswerWith<Response>(exchange, fill));
}

template <class Request, class Response>
void HandleWrite(Database& database, const Request& request, Exchange& exchange) {
  RunOneStep<Response>(database, request.keyspace(), ToStep(request), exchange);
}

// Returns false if the read has to go through the combiner.
bool TryAnswerGet(Database& database, std::string_view keyspace, std::string_view key,
                  Exchange& exchange) {
  const HashedKey hashed_key = HashKey(key);
  const Entry* entry = nullptr;
  std::optional<epoch::Guard> guard(std::in_place);
  const std::optional<Revision> revision = database.TryRead(
      KeyspaceName(keyspace), std::span(&hashed_key, 1), std::span(&entry, 1), *guard);
  if (!revision) return false;

  const WallOffset offset = DatabaseClock().wall_offset();
  exchange.AnswerEncoded(GetResponseSize(entry, *revision, offset), [&](uint8_t* out) {
    EncodeGetResponse(entry, *revision, offset, out);
    guard.reset();
  });
  return true;
}

void HandleGet(Database& database, const v1::GetRequest& request, Exchange& exchange) {
  if (TryAnswerGet(database, request.keyspace(), request.key(), exchange)) return;
  RunOneStep<v1::GetResponse>(database, request.keyspace(), ToGetStep(request.key()), exchange);
}

// The shortcut of Get, which builds no message. It leaves to HandleGet a request whose fields are
// not once each and in order, and one that is to get an error.
bool TryHandlePlainGet(const AfterRecovery<Database>& recovered, std::string_view request,
                       Exchange& exchange) {
  Database* database = recovered.load();
  if (database == nullptr) return false;

  const std::string_view keyspace =
      wire::TakeDelimitedField(v1::GetRequest::kKeyspaceFieldNumber, request).value_or("");
  const std::optional<std::string_view> key =
      wire::TakeDelimitedField(v1::GetRequest::kKeyFieldNumber, request);
  if (!key || !request.empty()) return false;
  if (!keyspace.empty() && !CheckName(keyspace).ok()) return false;

  // A shortcut stands in for the route's rule.
  if (!exchange.grant().CheckKeyspace(Role::kRead, keyspace).ok()) return false;
  return TryAnswerGet(*database, keyspace, *key, exchange);
}

Pages MultiGetPages(Transaction::Result result) {
  return [revision = result.revision,
          pager = OutcomePager(std::move(result.outcomes))](Arena& arena) mutable {
    auto& page = NewMessage<v1::MultiGetResponse>(arena);
    page.set_revision(revision);
    pager.FillPage(page);
    return Page{.message = &page, .last = pager.done()};
  };
}

void HandleMultiGet(Database& database, const v1::MultiGetRequest& request, Exchange& exchange) {
  const absl::Status within_limit = CheckOperationCount(request.keys_size());
  if (!within_limit.ok()) {
    exchange.Fail(within_limit);
    return;
  }

  Transaction gets{.keyspace = KeyspaceName(request.keyspace())};
  gets.steps.reserve(request.keys_size());
  for (const std::string& key : request.keys()) gets.steps.push_back(ToGetStep(key));
  database.Read(std::move(gets), StreamWith(exchange, MultiGetPages));
}

// The conditions are the transaction's first steps. They have outcomes, but no results.
void FillTxnResponse(const Transaction::Result& result, size_t conditions,
                     v1::TxnResponse& response) {
  response.set_revision(result.revision);
  response.set_condition_failed(result.failed_step.has_value());
  response.set_failed_step(result.failed_step.value_or(0));
  for (size_t i = conditions; i < result.outcomes.size(); ++i) {
    Fill(result.outcomes[i], *response.add_results());
  }
}

void HandleTxn(Database& database, const v1::TxnRequest& request, Exchange& exchange) {
  const size_t conditions = request.conditions_size();
  const absl::Status within_limit = CheckOperationCount(conditions + request.operations_size());
  if (!within_limit.ok()) {
    exchange.Fail(within_limit);
    return;
  }

  Transaction transaction{.keyspace = KeyspaceName(request.keyspace()),
                          .max_read_bytes = kMaxTxnReadBytes};
  transaction.steps.reserve(conditions);
  for (const v1::Condition& condition : request.conditions()) {
    transaction.steps.push_back(ToStep(condition));
  }
  AppendOperations(request, exchange.arena(), transaction.steps);

  const auto fill = [conditions](const Transaction::Result& result, v1::TxnResponse& response) {
    FillTxnResponse(result, conditions, response);
  };
  database.Submit(std::move(transaction), AnswerWith<v1::TxnResponse>(exchange, fill));
}

Pages ScanPages(Scan::Result scan, bool keys_only) {
  return [scan = std::move(scan), keys_only](Arena& arena) mutable {
    auto& page = NewMessage<v1::ScanResponse>(arena);
    page.set_revision(scan.revision);

    size_t bytes = 0;
    const Entry* entry = scan.cursor.Peek();
    while (entry != nullptr && bytes < kPageBytes) {
      v1::Entry& message = *page.add_entries();
      message.set_key(entry->key().data(), entry->key().size());
      if (!keys_only) message.set_value(entry->value().data(), entry->value().size());
      FillMetadata(*entry, message);
      bytes += kResultOverheadBytes + message.key().size() + message.value().size();

      scan.cursor.Next();
      entry = scan.cursor.Peek();
    }
    return Page{.message = &page, .last = entry == nullptr};
  };
}

void HandleScan(Database& database, const v1::ScanRequest& request, Exchange& exchange) {
  absl::StatusOr<KeyRange> range = ToRange(request.range());
  if (!range.ok()) {
    exchange.Fail(range.status());
    return;
  }

  Scan scan{
      .keyspace = KeyspaceName(request.keyspace()),
      .options = {
          .range = *std::move(range), .reverse = request.reverse(), .limit = request.limit()}};
  const auto paginate = [keys_only = request.keys_only()](Scan::Result result) {
    return ScanPages(std::move(result), keys_only);
  };
  database.Submit(std::move(scan), StreamWith(exchange, paginate));
}

void HandleCount(Database& database, const v1::CountRequest& request, Exchange& exchange) {
  absl::StatusOr<KeyRange> range = ToRange(request.range());
  if (!range.ok()) {
    exchange.Fail(range.status());
    return;
  }

  const auto fill = [](Count::Result result, v1::CountResponse& response) {
    response.set_revision(result.revision);
    response.set_count(result.keys);
  };
  database.Submit(Count{.keyspace = KeyspaceName(request.keyspace()), .range = *std::move(range)},
                  AnswerWith<v1::CountResponse>(exchange, fill));
}

void HandleDeleteRange(Database& database, const v1::DeleteRangeRequest& request,
                       Exchange& exchange) {
  // A client that has forgotten the range must not delete everything.
  if (!request.has_range()) {
    exchange.Fail(absl::InvalidArgumentError(
        "the range is missing; to delete every key, set it to an empty range"));
    return;
  }
  absl::StatusOr<KeyRange> range = ToRange(request.range());
  if (!range.ok()) {
    exchange.Fail(range.status());
    return;
  }

  DeleteRange deletion{{.keyspace = KeyspaceName(request.keyspace()), .range = *std::move(range)}};
  const auto fill = [](Count::Result result, v1::DeleteRangeResponse& response) {
    response.set_revision(result.revision);
    response.set_deleted(result.keys);
  };
  database.Submit(std::move(deletion), AnswerWith<v1::DeleteRangeResponse>(exchange, fill));
}

}  // namespace

void AddKvService(Routes& routes, const AfterRecovery<Database>& database) {
  ServiceRoutes kv(routes, "coppice.v1.Kv", database);
  Route& get = kv.Add("Get", HandleGet);
  get.shortcut = std::bind_front(TryHandlePlainGet, std::cref(database));

  kv.Add("MultiGet", HandleMultiGet);
  kv.Add("Put", HandleWrite<v1::PutRequest, v1::PutResponse>);
  kv.Add("Delete", HandleWrite<v1::DeleteRequest, v1::DeleteResponse>);
  kv.Add("DeleteRange", HandleDeleteRange);
  kv.Add("Increment", HandleWrite<v1::IncrementRequest, v1::IncrementResponse>);
  kv.Add("Expire", HandleWrite<v1::ExpireRequest, v1::ExpireResponse>);
  kv.Add("Txn", HandleTxn);
  kv.Add("Scan", HandleScan);
  kv.Add("Count", HandleCount);

  Route& pipeline = kv.Add("Pipeline", HandleKvPipeline);
  pipeline.shortcut = std::bind_front(TryHandlePlainBatch, std::cref(database));
}

}  // namespace coppice::server
