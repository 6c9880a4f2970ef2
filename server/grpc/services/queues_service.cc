// The Queues service. Most of its calls are one operation of storage, which queue_messages.h
// translates. Queues.Pipeline is in queue_pipeline.cc.
#include <utility>

#include "server/grpc/services/completions.h"
#include "server/grpc/services/queue_messages.h"
#include "server/grpc/services/queue_pipeline.h"
#include "server/grpc/services/queue_requests.h"
#include "server/grpc/services/services.h"

namespace coppice::server {
namespace {

template <class Request, class Response>
void HandleQueueCall(Database& database, const Request& request, Exchange& exchange) {
  const auto fill = [](const auto& result, Response& response) {
    FillQueueResponse(result, response);
  };
  SubmitQueueRequest(database, request, exchange, AnswerWith<Response>(exchange, fill));
}

Pages PeekPages(PeekJobs::Result result, JobState state, Role role) {
  return [result = std::move(result), state, role, next = size_t{0}](Arena& arena) mutable {
    auto& page = NewMessage<v1::PeekResponse>(arena);
    page.set_revision(result.revision);
    page.set_total(result.total);

    size_t bytes = 0;
    while (next < result.jobs.size() && bytes < kPageBytes) {
      v1::Job& message = *page.add_jobs();
      Fill(*result.jobs[next], state, message);
      // The page has a copy, so a slow reader need not keep the job alive.
      result.jobs[next] = {};
      ++next;

      // Whoever has a lease can end it, so a token that may only read is not shown any.
      if (role < Role::kWrite) message.clear_lease();
      bytes += message.ByteSizeLong();
    }
    return Page{.message = &page, .last = next == result.jobs.size()};
  };
}

void HandlePeek(Database& database, const v1::PeekRequest& request, Exchange& exchange) {
  const absl::StatusOr<PeekJobs> peek = ToOperation(request);
  if (!peek.ok()) {
    exchange.Fail(peek.status());
    return;
  }

  const auto paginate = [state = peek->state,
                         role = exchange.grant().role](PeekJobs::Result result) {
    return PeekPages(std::move(result), state, role);
  };
  database.Submit(*peek, StreamWith(exchange, paginate));
}

// Queues that were merged have several names. A token must not learn one that is not its own.
void HideOtherNames(const Grant& grant, DescribeQueues::Item& item) {
  if (item.names > 0 && !grant.HasQueue(item.first_name)) item.first_name = item.name;
}

void HandleQueueStats(Database& database, const v1::QueueStatsRequest& request,
                      Exchange& exchange) {
  auto fill = [grant = exchange.grant()](DescribeQueues::Result& result,
                                         v1::QueueStatsResponse& response) {
    DescribeQueues::Item& item = result.queues.front();
    HideOtherNames(grant, item);
    response.set_revision(result.revision);
    Fill(item, *response.mutable_stats());
  };
  database.Submit(DescribeQueues{.queue = request.queue()},
                  AnswerWith<v1::QueueStatsResponse>(exchange, std::move(fill)));
}

// There may be a million names, too many to filter or to free at once on a network thread. So each
// page does that for its own share, even if that leaves it empty.
Pages QueueListPages(const Grant& grant, DescribeQueues::Result list) {
  constexpr size_t kMaxNamesPerPage = 8192;

  return [grant, list = std::move(list)](Arena& arena) mutable {
    auto& page = NewMessage<v1::ListQueuesResponse>(arena);
    page.set_revision(list.revision);

    size_t names = 0;
    size_t bytes = 0;
    while (!list.queues.empty() && names < kMaxNamesPerPage && bytes < kPageBytes) {
      DescribeQueues::Item& item = list.queues.front();
      if (grant.HasQueue(item.name)) {
        HideOtherNames(grant, item);
        v1::QueueStats& stats = *page.add_queues();
        Fill(item, stats);
        bytes += stats.ByteSizeLong();
      }
      list.queues.pop_front();
      ++names;
    }
    return Page{.message = &page, .last = list.queues.empty()};
  };
}

void HandleListQueues(Database& database, const v1::ListQueuesRequest&, Exchange& exchange) {
  auto paginate = [grant = exchange.grant()](DescribeQueues::Result list) {
    return QueueListPages(grant, std::move(list));
  };
  database.Submit(DescribeQueues(), StreamWith(exchange, std::move(paginate)));
}

}  // namespace

void AddQueuesService(Routes& routes, const AfterRecovery<Database>& database) {
  ServiceRoutes queues(routes, "coppice.v1.Queues", database);
  queues.Add("Push", HandleQueueCall<v1::PushRequest, v1::PushResponse>);
  Route& lease = queues.Add("Lease", HandleQueueCall<v1::LeaseRequest, v1::LeaseResponse>);
  lease.may_take_long = true;
  queues.Add("Ack", HandleQueueCall<v1::AckRequest, v1::AckResponse>);
  queues.Add("Nack", HandleQueueCall<v1::NackRequest, v1::NackResponse>);
  queues.Add("Extend", HandleQueueCall<v1::ExtendRequest, v1::ExtendResponse>);
  queues.Add("Release", HandleQueueCall<v1::ReleaseRequest, v1::ReleaseResponse>);
  queues.Add("Pipeline", HandleQueuePipeline);
  queues.Add("Peek", HandlePeek);
  queues.Add("Cancel", HandleQueueCall<v1::CancelRequest, v1::CancelResponse>);
  queues.Add("Retry", HandleQueueCall<v1::RetryRequest, v1::RetryResponse>);
  queues.Add("Purge", HandleQueueCall<v1::PurgeRequest, v1::PurgeResponse>);
  queues.Add("Pause", HandleQueueCall<v1::PauseRequest, v1::PauseResponse>);
  queues.Add("Resume", HandleQueueCall<v1::ResumeRequest, v1::ResumeResponse>);
  queues.Add("Merge", HandleQueueCall<v1::MergeRequest, v1::MergeResponse>);
  queues.Add("Move", HandleQueueCall<v1::MoveRequest, v1::MoveResponse>);
  queues.Add("Drop", HandleQueueCall<v1::DropQueueRequest, v1::DropQueueResponse>);
  queues.Add("Stats", HandleQueueStats);
  queues.Add("List", HandleListQueues);
}

}  // namespace coppice::server
