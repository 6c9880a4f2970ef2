#include "server/grpc/services/queue_pipeline.h"

#include <fmt/core.h>

#include <atomic>

#include "server/grpc/services/queue_messages.h"
#include "server/grpc/services/queue_requests.h"
#include "server/grpc/services/translate.h"

namespace coppice::server {
namespace {

constexpr int kMaxCallsInBatch = 16;

// Sends each answer in a page of its own. Any one answer fits in a message.
Pages QueueAnswerPages(const v1::QueuePipelineResponse& response) {
  return [&answers = response.answers(), next = 0](Arena& arena) mutable {
    auto& page = NewMessage<v1::QueuePipelineResponse>(arena);
    *page.add_answers() = answers.at(next);
    ++next;
    page.set_more(next < answers.size());
    return Page{.message = &page, .last = !page.more()};
  };
}

// The calls of one request. They may complete on different threads, and each fills in only its own
// answer. The last to complete answers the exchange, in whose arena the batch lives.
class QueueCallBatch {
 public:
  // SubmitAll counts as one more call, so that the exchange is not answered, and the request freed,
  // while that is still reading it.
  QueueCallBatch(Exchange& exchange, int calls)
      : exchange_(exchange),
        response_(NewMessage<v1::QueuePipelineResponse>(exchange.arena())),
        unfinished_(calls + 1) {
    for (int i = 0; i < calls; ++i) response_.add_answers();
  }

  void SubmitAll(Database& database, const v1::QueuePipelineRequest& request) {
    for (int i = 0; i < request.calls_size(); ++i) {
      SubmitCall(database, request.calls(i), *response_.mutable_answers(i));
    }
    FinishOne();
  }

 private:
  void SubmitCall(Database& database, const v1::QueueCall& call, v1::QueueAnswer& answer) {
    switch (call.kind_case()) {
      case v1::QueueCall::kPush:
        Submit(database, call.push(), answer, &v1::QueueAnswer::mutable_push);
        return;
      case v1::QueueCall::kLease:
        Submit(database, call.lease(), answer, &v1::QueueAnswer::mutable_lease);
        return;
      case v1::QueueCall::kAck:
        Submit(database, call.ack(), answer, &v1::QueueAnswer::mutable_ack);
        return;
      case v1::QueueCall::kNack:
        Submit(database, call.nack(), answer, &v1::QueueAnswer::mutable_nack);
        return;
      case v1::QueueCall::kExtend:
        Submit(database, call.extend(), answer, &v1::QueueAnswer::mutable_extend);
        return;
      case v1::QueueCall::kRelease:
        Submit(database, call.release(), answer, &v1::QueueAnswer::mutable_release);
        return;
      case v1::QueueCall::KIND_NOT_SET:
        break;
    }

    Fill(absl::InvalidArgumentError("the call is empty, or of a kind that is not known here"),
         *answer.mutable_error());
    FinishOne();
  }

  // `mutable_response` selects the field of the answer that a success is written to.
  template <class Request, class Response>
  void Submit(Database& database, const Request& request, v1::QueueAnswer& answer,
              Response* (v1::QueueAnswer::*mutable_response)()) {
    const auto done = [this, &answer, mutable_response](const auto& result) {
      if (result.ok()) {
        Response& response = *(answer.*mutable_response)();
        FillQueueResponse(*result, response);
      } else {
        Fill(result.status(), *answer.mutable_error());
      }
      FinishOne();
    };
    SubmitQueueRequest(database, request, exchange_, done);
  }

  // The batch may be destroyed by the time that this returns.
  void FinishOne() {
    const bool was_last = unfinished_.fetch_sub(1) == 1;
    if (!was_last) return;

    const size_t size = response_.ByteSizeLong();
    if (size <= kPageBytes) {
      exchange_.AnswerEncoded(size, [this](uint8_t* out) { WriteMeasured(response_, out); });
    } else {
      exchange_.Stream(QueueAnswerPages(response_));
    }
  }

  Exchange& exchange_;
  v1::QueuePipelineResponse& response_;
  std::atomic<int> unfinished_;
};

}  // namespace

void HandleQueuePipeline(Database& database, const v1::QueuePipelineRequest& request,
                         Exchange& exchange) {
  const int calls = request.calls_size();
  if (calls > kMaxCallsInBatch) {
    exchange.Fail(absl::InvalidArgumentError(
        fmt::format("the batch has {} calls; the limit is {}", calls, kMaxCallsInBatch)));
    return;
  }

  auto* batch = Arena::Create<QueueCallBatch>(&exchange.arena(), exchange, calls);
  batch->SubmitAll(database, request);
}

}  // namespace coppice::server
