#include "server/grpc/services/kv_pipeline.h"

#include <absl/container/fixed_array.h>

#include <algorithm>
#include <functional>
#include <optional>
#include <utility>
#include <variant>
#include <vector>

#include "server/engine/clock.h"
#include "server/grpc/services/kv_batches.h"
#include "server/grpc/services/plain_batch.h"
#include "server/grpc/services/translate.h"
#include "storage/base/limits.h"
#include "storage/base/status_macros.h"
#include "storage/operations/transaction.h"

namespace coppice::server {
namespace {

// Answers a batch of nothing but gets without the combiner. Returns false if the fast way to read
// does not work just now, or if the results do not fit in one page.
bool TryAnswerGets(Database& database, const PlainBatch& batch, Exchange& exchange) {
  absl::FixedArray<const Entry*, PlainBatch::kInlineOperations> found(batch.keys.size());
  std::optional<epoch::Guard> guard(std::in_place);
  if (!database.TryRead(KeyspaceName(batch.keyspace), batch.keys, found, *guard)) return false;

  const WallOffset offset = DatabaseClock().wall_offset();
  const size_t size = ResultsSize(found, offset);
  if (size > kPageBytes) return false;

  exchange.AnswerEncoded(size, [&](uint8_t* out) {
    EncodeResults(found, offset, out);
    // The guard ends before the answer is sent, since it would hold up all reclamation meanwhile.
    guard.reset();
  });
  return true;
}

// Encodes the outcomes without building messages. Returns false unless all are plain and they fit
// in one page.
bool TryAnswerPlainOutcomes(Exchange& exchange, const std::vector<Outcome>& outcomes) {
  if (!std::ranges::all_of(outcomes, IsPlain)) return false;

  const WallOffset offset = DatabaseClock().wall_offset();
  const size_t size = ResultsSize(outcomes, offset);
  if (size > kPageBytes) return false;

  exchange.AnswerEncoded(size, [&](uint8_t* out) { EncodeResults(outcomes, offset, out); });
  return true;
}

Pages PipelinePages(std::vector<Outcome> outcomes) {
  return [pager = OutcomePager(std::move(outcomes))](Arena& arena) mutable {
    auto& page = NewMessage<v1::PipelineResponse>(arena);
    pager.FillPage(page);
    page.set_more(!pager.done());
    return Page{.message = &page, .last = pager.done()};
  };
}

// The error of a whole batch is sent as its answer, so that the stream goes on.
void AnswerBatchWithError(Exchange& exchange, const absl::Status& error) {
  auto& response = NewMessage<v1::PipelineResponse>(exchange.arena());
  Fill(error, *response.mutable_error());
  exchange.Answer(response);
}

void AnswerBatch(Exchange& exchange, absl::StatusOr<std::vector<Outcome>> outcomes) {
  if (!outcomes.ok()) {
    AnswerBatchWithError(exchange, outcomes.status());
    return;
  }

  if (TryAnswerPlainOutcomes(exchange, *outcomes)) return;
  exchange.Stream(PipelinePages(*std::move(outcomes)));
}

IndependentSteps ToIndependentSteps(const PlainBatch& plain) {
  IndependentSteps batch{.keyspace = KeyspaceName(plain.keyspace)};
  batch.steps.reserve(plain.keys.size());
  for (size_t i = 0; i < plain.keys.size(); ++i) {
    const std::optional<std::string_view>& value = plain.values[i];
    batch.steps.push_back({.kind = value ? Step::Kind::kPut : Step::Kind::kGet,
                           .key = plain.keys[i],
                           .value = value.value_or("")});
  }
  return batch;
}

// The operation for a plain batch of nothing but puts.
struct PutBatch {
  // The puts have all succeeded, with consecutive revisions.
  struct AllPut {
    Revision first_revision;
    size_t count;
  };
  using Result = std::variant<AllPut, std::vector<Outcome>>;

  absl::Status Decide(Draft& draft) {
    COPPICE_ASSIGN_OR_RETURN(Keyspace * target, draft.Readable(keyspace));
    result = AllPut{.first_revision = draft.revision() + 1, .count = prepared.size()};
    if (draft.TryCommit(*target, prepared)) return absl::OkStatus();

    PlainBatch plain;
    if (!plain.Parse(request)) return absl::InternalError("the request is no longer a plain batch");
    IndependentSteps one_by_one = ToIndependentSteps(plain);
    COPPICE_RETURN_IF_ERROR(one_by_one.Decide(draft));
    result = one_by_one.Finish();
    return absl::OkStatus();
  }
  Result Finish() { return std::move(result); }

  // Arguments.
  std::string_view keyspace;
  std::string_view request;
  PreparedPuts prepared;

  // Working state.
  Result result;
};

void AnswerPuts(Exchange& exchange, absl::StatusOr<PutBatch::Result> result) {
  if (!result.ok()) {
    AnswerBatchWithError(exchange, result.status());
  } else if (const auto* all = std::get_if<PutBatch::AllPut>(&*result)) {
    // Even the results of the longest batch fit in one page.
    exchange.AnswerEncoded(PutResultsSize(all->first_revision, all->count), [&](uint8_t* out) {
      EncodePutResults(all->first_revision, all->count, out);
    });
  } else {
    AnswerBatch(exchange, std::get<std::vector<Outcome>>(*std::move(result)));
  }
}

void SubmitPuts(Database& database, const PlainBatch& plain, std::string_view request,
                Exchange& exchange) {
  absl::FixedArray<std::string_view, PlainBatch::kInlineOperations> values(plain.values.size());
  for (size_t i = 0; i < values.size(); ++i) values[i] = plain.values[i].value_or("");

  database.Submit(PutBatch{.keyspace = KeyspaceName(plain.keyspace),
                           .request = request,
                           .prepared = database.PreparePuts(plain.keys, values)},
                  std::bind_front(AnswerPuts, std::ref(exchange)));
}

}  // namespace

void HandleKvPipeline(Database& database, const v1::PipelineRequest& request, Exchange& exchange) {
  const absl::Status within_limit = CheckOperationCount(request.operations_size());
  if (!within_limit.ok()) {
    AnswerBatchWithError(exchange, within_limit);
    return;
  }

  IndependentSteps batch{.keyspace = KeyspaceName(request.keyspace())};
  AppendOperations(request, exchange.arena(), batch.steps);
  database.Submit(std::move(batch), std::bind_front(AnswerBatch, std::ref(exchange)));
}

bool TryHandlePlainBatch(const AfterRecovery<Database>& recovered, std::string_view request,
                         Exchange& exchange) {
  Database* database = recovered.load();
  if (database == nullptr) return false;

  PlainBatch plain;
  if (!plain.Parse(request)) return false;

  // A shortcut stands in for the route's rule.
  const Role needed_role = plain.put_count > 0 ? Role::kWrite : Role::kRead;
  if (!exchange.grant().CheckKeyspace(needed_role, plain.keyspace).ok()) return false;

  // A read must not overtake the stream's earlier writes.
  const bool may_skip_combiner = plain.put_count == 0 && !exchange.follows_unanswered();
  if (may_skip_combiner) {
    if (TryAnswerGets(*database, plain, exchange)) return true;
  }

  const bool has_only_puts = plain.put_count > 0 && plain.put_count == plain.keys.size();
  if (has_only_puts) {
    SubmitPuts(*database, plain, request, exchange);
  } else {
    database->Submit(ToIndependentSteps(plain), std::bind_front(AnswerBatch, std::ref(exchange)));
  }
  return true;
}

}  // namespace coppice::server
