#include "server/grpc/outbox.h"

namespace coppice::server {
namespace {

constexpr size_t kSmallAnswerBytes = 32 << 10;
constexpr size_t kToleratedBytes = 64 << 20;
constexpr size_t kCrowdedBytes = 512 << 20;
constexpr size_t kFullBytes = 2 * kCrowdedBytes;
constexpr size_t kFairShareBytes = 4 << 20;

}  // namespace

absl::StatusOr<Outbox::Ticket> Outbox::Admit(grpc::ServerContext& call, size_t bytes) {
  if (bytes <= kSmallAnswerBytes) return nullptr;
  const std::string peer = call.peer();
  const std::lock_guard lock(mutex_);
  const auto held = bytes_by_connection_.find(peer);
  const bool greedy = held != bytes_by_connection_.end() && held->second > kFairShareBytes;
  if (bytes_ > (greedy ? kCrowdedBytes : kFullBytes)) {
    return absl::UnavailableError(
        "the answer was dropped, since clients have too many large ones still to read");
  }
  const auto connection = bytes_by_connection_.try_emplace(held, peer);
  connection->second += bytes;
  bytes_ += bytes;
  const auto place =
      unsent_.insert(unsent_.end(), {call, connection, bytes, std::chrono::steady_clock::now()});
  return Ticket(&*place, [this, place](const Unsent*) {
    const std::lock_guard lock(mutex_);
    bytes_ -= place->bytes;
    place->connection->second -= place->bytes;
    if (place->connection->second == 0) bytes_by_connection_.erase(place->connection);
    unsent_.erase(place);
  });
}

void Outbox::CancelThoseBefore(std::chrono::steady_clock::time_point stalled) {
  const std::lock_guard lock(mutex_);
  for (const Unsent& answer : unsent_) {
    if (bytes_ <= kToleratedBytes || answer.since >= stalled) return;
    answer.call.TryCancel();
  }
}

}  // namespace coppice::server
