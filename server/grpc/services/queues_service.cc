#include <fmt/core.h>

#include <atomic>
#include <concepts>
#include <utility>

#include "server/grpc/services/queue_messages.h"
#include "server/grpc/services/services.h"
#include "server/grpc/services/translate.h"

namespace coppice::server {
namespace {

// Submits what the request stands for, and calls `done` with the result or any error.
template <class Request, class Done>
void SubmitRequest(Database& database, const Request& request, Exchange& exchange, Done done) {
  auto operation = ToOperation(request);
  using T = typename decltype(operation)::value_type;
  if (!operation.ok()) return done(absl::StatusOr<ResultOf<T>>(operation.status()));
  if constexpr (std::same_as<T, CancelJob>) {
    const Grant& grant = exchange.grant();
    if (grant.limited()) operation->within.emplace(grant.queues.begin(), grant.queues.end());
  }
  if constexpr (std::same_as<T, LeaseJobs>) {
    operation->abandoned = exchange.abandoned();
    SubmitLease(database, *std::move(operation), [done](auto result) mutable {
      if (absl::IsCancelled(result.status())) result = ShuttingDown();
      done(std::move(result));
    });
  } else {
    database.Submit(*std::move(operation), std::move(done));
  }
}

template <class Request, class Response>
void AnswerRequest(Database& database, const Request& request, Exchange& exchange) {
  SubmitRequest(
      database, request, exchange,
      AnswerWith<Response>(exchange, [](const auto& result, Response& out) { Fill(result, out); }));
}

// Lives in the exchange's arena, and answers when its last call has.
class CallBatch {
 public:
  CallBatch(Exchange& exchange, int calls)
      : exchange_(exchange),
        response_(New<v1::QueuePipelineResponse>(exchange.arena())),
        unanswered_(calls + 1) {
    for (int i = 0; i < calls; ++i) response_.add_answers();
  }

  void Submit(Database& database, const v1::QueuePipelineRequest& request) {
    for (int i = 0; i < request.calls_size(); ++i)
      Submit(database, request.calls(i), *response_.mutable_answers(i));
    CountDown();
  }

 private:
  void Submit(Database& database, const v1::QueueCall& call, v1::QueueAnswer& answer) {
    const auto submit = [&](const auto& request, auto field) {
      SubmitRequest(database, request, exchange_, [this, &answer, field](const auto& result) {
        result.ok() ? Fill(*result, *(answer.*field)())
                    : Fill(result.status(), *answer.mutable_error());
        CountDown();
      });
    };
    switch (call.kind_case()) {
      case v1::QueueCall::kPush:
        return submit(call.push(), &v1::QueueAnswer::mutable_push);
      case v1::QueueCall::kLease:
        return submit(call.lease(), &v1::QueueAnswer::mutable_lease);
      case v1::QueueCall::kAck:
        return submit(call.ack(), &v1::QueueAnswer::mutable_ack);
      case v1::QueueCall::kNack:
        return submit(call.nack(), &v1::QueueAnswer::mutable_nack);
      case v1::QueueCall::kExtend:
        return submit(call.extend(), &v1::QueueAnswer::mutable_extend);
      case v1::QueueCall::kRelease:
        return submit(call.release(), &v1::QueueAnswer::mutable_release);
      case v1::QueueCall::KIND_NOT_SET:
        break;
    }
    Fill(absl::InvalidArgumentError("the call is empty, or of a kind that is not known here"),
         *answer.mutable_error());
    CountDown();
  }

  void CountDown() {
    if (--unanswered_ > 0) return;
    if (const size_t size = response_.ByteSizeLong(); size <= kPageBytes) {
      return exchange_.AnswerEncoded(size, [this](uint8_t* out) { WriteMeasured(response_, out); });
    }
    // Any one answer fits in a message.
    exchange_.Stream([&answers = response_.answers(), next = 0](Arena& arena) mutable {
      auto& page = New<v1::QueuePipelineResponse>(arena);
      *page.add_answers() = answers.at(next++);
      page.set_more(next < answers.size());
      return Page{&page, !page.more()};
    });
  }

  Exchange& exchange_;
  v1::QueuePipelineResponse& response_;
  std::atomic<int> unanswered_;
};

void QueuePipeline(Database& database, const v1::QueuePipelineRequest& request,
                   Exchange& exchange) {
  constexpr int kMaxCalls = 16;
  if (request.calls_size() > kMaxCalls) {
    return exchange.Fail(absl::InvalidArgumentError(
        fmt::format("the batch has {} calls; the limit is {}", request.calls_size(), kMaxCalls)));
  }
  Arena::Create<CallBatch>(&exchange.arena(), exchange, request.calls_size())
      ->Submit(database, request);
}

void Peek(Database& database, const v1::PeekRequest& request, Exchange& exchange) {
  const absl::StatusOr<PeekJobs> peek = ToOperation(request);
  if (!peek.ok()) return exchange.Fail(peek.status());
  const bool may_write = exchange.grant().role >= Role::kWrite;
  database.Submit(
      *peek, StreamWith(exchange, [state = peek->state, may_write](PeekJobs::Result result) {
        return
            [state, may_write, result = std::move(result), next = size_t{0}](Arena& arena) mutable {
              auto& page = New<v1::PeekResponse>(arena);
              page.set_revision(result.revision);
              page.set_total(result.total);
              for (size_t bytes = 0; next < result.jobs.size() && bytes < kPageBytes; ++next) {
                v1::Job& job = *page.add_jobs();
                Fill(*std::exchange(result.jobs[next], {}), state, job);
                if (!may_write) job.clear_lease();
                bytes += job.ByteSizeLong();
              }
              return Page{&page, next == result.jobs.size()};
            };
      }));
}

void HideOtherNames(const Grant& grant, DescribeQueues::Item& item) {
  if (item.names > 0 && !grant.HasQueue(item.first_name)) item.first_name = item.name;
}

void DescribeQueue(Database& database, const v1::QueueStatsRequest& request, Exchange& exchange) {
  database.Submit(
      DescribeQueues{request.queue()},
      AnswerWith<v1::QueueStatsResponse>(
          exchange, [grant = exchange.grant()](DescribeQueues::Result& result, auto& response) {
            HideOtherNames(grant, result.queues.front());
            Fill(result, response);
          }));
}

// Each page filters and frees its own names, since there may be a million.
Pages ListPages(const Grant& grant, DescribeQueues::Result list) {
  constexpr size_t kMostNamesPerPage = 8192;
  return [grant, list = std::move(list)](Arena& arena) mutable {
    auto& page = New<v1::ListQueuesResponse>(arena);
    page.set_revision(list.revision);
    size_t bytes = 0;
    for (size_t i = 0; i < kMostNamesPerPage && bytes < kPageBytes && !list.queues.empty(); ++i) {
      DescribeQueues::Item& item = list.queues.front();
      if (grant.HasQueue(item.name)) {
        HideOtherNames(grant, item);
        v1::QueueStats& stats = *page.add_queues();
        Fill(item, stats);
        bytes += stats.ByteSizeLong();
      }
      list.queues.pop_front();
    }
    return Page{&page, list.queues.empty()};
  };
}

void ListQueues(Database& database, const v1::ListQueuesRequest&, Exchange& exchange) {
  database.Submit(DescribeQueues(),
                  StreamWith(exchange, [grant = exchange.grant()](DescribeQueues::Result list) {
                    return ListPages(grant, std::move(list));
                  }));
}

}  // namespace

void AddQueuesService(Routes& routes, const AfterRecovery<Database>& database) {
  const auto add = [&](const char* method, auto handler) -> Route& {
    return routes.Add(std::string("coppice.v1.Queues.") + method, database, handler);
  };
  add("Push", AnswerRequest<v1::PushRequest, v1::PushResponse>);
  add("Lease", AnswerRequest<v1::LeaseRequest, v1::LeaseResponse>).may_take_long = true;
  add("Ack", AnswerRequest<v1::AckRequest, v1::AckResponse>);
  add("Nack", AnswerRequest<v1::NackRequest, v1::NackResponse>);
  add("Extend", AnswerRequest<v1::ExtendRequest, v1::ExtendResponse>);
  add("Release", AnswerRequest<v1::ReleaseRequest, v1::ReleaseResponse>);
  add("Pipeline", QueuePipeline);
  add("Peek", Peek);
  add("Cancel", AnswerRequest<v1::CancelRequest, v1::CancelResponse>);
  add("Retry", AnswerRequest<v1::RetryRequest, v1::RetryResponse>);
  add("Purge", AnswerRequest<v1::PurgeRequest, v1::PurgeResponse>);
  add("Pause", AnswerRequest<v1::PauseRequest, v1::PauseResponse>);
  add("Resume", AnswerRequest<v1::ResumeRequest, v1::ResumeResponse>);
  add("Merge", AnswerRequest<v1::MergeRequest, v1::MergeResponse>);
  add("Move", AnswerRequest<v1::MoveRequest, v1::MoveResponse>);
  add("Drop", AnswerRequest<v1::DropQueueRequest, v1::DropQueueResponse>);
  add("Stats", DescribeQueue);
  add("List", ListQueues);
}

}  // namespace coppice::server
