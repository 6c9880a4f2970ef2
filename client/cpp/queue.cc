// Implements coppice/queue.h, by building requests for a Client.
#include "coppice/queue.h"

#include <google/protobuf/util/time_util.h>

#include <utility>

namespace coppice::client {
namespace {

google::protobuf::Duration ToMessage(std::chrono::milliseconds duration) {
  return google::protobuf::util::TimeUtil::MillisecondsToDuration(duration.count());
}

}  // namespace

Queue::Queue(Client client, std::string name)
    : client_(std::move(client)), name_(std::move(name)) {}

absl::StatusOr<std::uint64_t> Queue::Push(std::string_view payload, std::int64_t priority) const {
  v1::PushRequest request;
  request.set_queue(name_);
  v1::NewJob& job = *request.add_jobs();
  job.set_payload(std::string(payload));
  job.set_priority(priority);
  const auto response = client_.Push(request);
  if (!response.ok()) return response.status();
  return response->results().at(0).id();
}

absl::StatusOr<std::optional<v1::Job>> Queue::Lease(std::chrono::milliseconds duration,
                                                    std::chrono::milliseconds wait) const {
  v1::LeaseRequest request;
  request.set_queue(name_);
  *request.mutable_duration() = ToMessage(duration);
  *request.mutable_wait() = ToMessage(wait);
  auto response = client_.Lease(request);
  if (!response.ok()) return response.status();
  if (response->jobs().empty()) return std::nullopt;
  return std::move(*response->mutable_jobs(0));
}

absl::StatusOr<bool> Queue::Ack(const v1::Job& job) const {
  v1::AckRequest request;
  request.add_leases(job.lease());
  const auto response = client_.Ack(request);
  if (!response.ok()) return response.status();
  return response->lost().empty();
}

absl::StatusOr<bool> Queue::Nack(const v1::Job& job, std::string_view reason) const {
  v1::NackRequest request;
  request.set_lease(job.lease());
  request.set_reason(std::string(reason));
  const auto response = client_.Nack(request);
  if (!response.ok()) return response.status();
  return !response->lost();
}

absl::StatusOr<bool> Queue::Extend(const v1::Job& job, std::chrono::milliseconds duration) const {
  v1::ExtendRequest request;
  request.add_leases(job.lease());
  *request.mutable_duration() = ToMessage(duration);
  const auto response = client_.Extend(request);
  if (!response.ok()) return response.status();
  return response->lost().empty();
}

absl::StatusOr<bool> Queue::Release(const v1::Job& job) const {
  v1::ReleaseRequest request;
  request.add_leases(job.lease());
  const auto response = client_.Release(request);
  if (!response.ok()) return response.status();
  return response->lost().empty();
}

}  // namespace coppice::client
