#include <concepts>
#include <utility>

#include "server/services/queue_messages.h"
#include "server/services/services.h"
#include "server/services/translate.h"

namespace coppice::server {
namespace {

// Submits what the request stands for, and calls `done` with the result or any error.
template <class Request, class Done>
void SubmitRequest(Database& database, const Request& request, Exchange& exchange, Done done) {
  auto operation = ToOperation(request);
  using T = typename decltype(operation)::value_type;
  if (!operation.ok()) return done(absl::StatusOr<ResultOf<T>>(operation.status()));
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

void QueuePipeline(Database& database, const v1::QueuePipelineRequest& request,
                   Exchange& exchange) {
  using Request = v1::QueuePipelineRequest;
  using Response = v1::QueuePipelineResponse;
  const auto submit = [&](const auto& call, auto answer) {
    SubmitRequest(database, call, exchange, [&exchange, answer](const auto& result) {
      Response& response = New<Response>(exchange.arena());
      result.ok() ? Fill(*result, *(response.*answer)())
                  : Fill(result.status(), *response.mutable_error());
      exchange.Answer(response);
    });
  };
  switch (request.call_case()) {
    case Request::kPush:
      return submit(request.push(), &Response::mutable_push);
    case Request::kLease:
      return submit(request.lease(), &Response::mutable_lease);
    case Request::kAck:
      return submit(request.ack(), &Response::mutable_ack);
    case Request::kNack:
      return submit(request.nack(), &Response::mutable_nack);
    case Request::kExtend:
      return submit(request.extend(), &Response::mutable_extend);
    case Request::CALL_NOT_SET:
      break;
  }
  Response& response = New<Response>(exchange.arena());
  Fill(absl::InvalidArgumentError("the request is empty, or of a kind that is not known here"),
       *response.mutable_error());
  exchange.Answer(response);
}

void Peek(Database& database, const v1::PeekRequest& request, Exchange& exchange) {
  const absl::StatusOr<PeekJobs> peek = ToOperation(request);
  if (!peek.ok()) return exchange.Fail(peek.status());
  database.Submit(*peek, StreamWith(exchange, [state = peek->state](PeekJobs::Result result) {
    return [state, result = std::move(result), next = size_t{0}](Arena& arena) mutable {
      auto& page = New<v1::PeekResponse>(arena);
      page.set_revision(result.revision);
      page.set_total(result.total);
      for (size_t bytes = 0; next < result.jobs.size() && bytes < kPageBytes; ++next) {
        v1::Job& job = *page.add_jobs();
        Fill(*std::exchange(result.jobs[next], {}), state, job);
        bytes += job.ByteSizeLong();
      }
      return Page{&page, next == result.jobs.size()};
    };
  }));
}

void ListQueues(Database& database, const v1::ListQueuesRequest&, Exchange& exchange) {
  database.Submit(DescribeQueues(), StreamWith(exchange, [](DescribeQueues::Result result) {
                    return [result = std::move(result), next = size_t{0}](Arena& arena) mutable {
                      auto& page = New<v1::ListQueuesResponse>(arena);
                      page.set_revision(result.revision);
                      for (size_t bytes = 0; next < result.queues.size() && bytes < kPageBytes;
                           ++next) {
                        v1::QueueStats& stats = *page.add_queues();
                        Fill(result.queues[next], stats);
                        bytes += stats.ByteSizeLong();
                      }
                      return Page{&page, next == result.queues.size()};
                    };
                  }));
}

}  // namespace

void AddQueuesService(Routes& routes, const Gate<Database>& database) {
  const auto add = [&](const char* method, auto handler) -> Route& {
    return routes.Add(std::string("coppice.v1.Queues.") + method, database, handler);
  };
  add("Push", AnswerRequest<v1::PushRequest, v1::PushResponse>);
  add("Lease", AnswerRequest<v1::LeaseRequest, v1::LeaseResponse>).may_take_long = true;
  add("Ack", AnswerRequest<v1::AckRequest, v1::AckResponse>);
  add("Nack", AnswerRequest<v1::NackRequest, v1::NackResponse>);
  add("Extend", AnswerRequest<v1::ExtendRequest, v1::ExtendResponse>);
  add("Pipeline", QueuePipeline);
  add("Peek", Peek);
  add("Cancel", AnswerRequest<v1::CancelRequest, v1::CancelResponse>);
  add("Retry", AnswerRequest<v1::RetryRequest, v1::RetryResponse>);
  add("Pause", AnswerRequest<v1::PauseRequest, v1::PauseResponse>);
  add("Resume", AnswerRequest<v1::ResumeRequest, v1::ResumeResponse>);
  add("Merge", AnswerRequest<v1::MergeRequest, v1::MergeResponse>);
  add("Move", AnswerRequest<v1::MoveRequest, v1::MoveResponse>);
  add("Drop", AnswerRequest<v1::DropQueueRequest, v1::DropQueueResponse>);
  add("Stats", AnswerRequest<v1::QueueStatsRequest, v1::QueueStatsResponse>);
  add("List", ListQueues);
}

}  // namespace coppice::server
