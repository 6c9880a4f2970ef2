#pragma once

#include <chrono>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "absl/status/statusor.h"
#include "coppice/client.h"

namespace coppice::client {

// Short forms of a producer's and a worker's calls, on one queue. Batches, delays and the rest go
// through Client. Any number of threads may use one at once.
class Queue {
 public:
  Queue(Client client, std::string name);

  const std::string& name() const { return name_; }

  // Returns the job's id.
  absl::StatusOr<std::uint64_t> Push(std::string_view payload, std::int64_t priority = 0) const;

  // One job, or nothing if none became ready within `wait`.
  absl::StatusOr<std::optional<v1::Job>> Lease(
      std::chrono::milliseconds duration = std::chrono::seconds(30),
      std::chrono::milliseconds wait = {}) const;

  // Each returns false if the job's lease had ended.
  absl::StatusOr<bool> Ack(const v1::Job& job) const;
  absl::StatusOr<bool> Nack(const v1::Job& job, std::string_view reason = {}) const;
  absl::StatusOr<bool> Extend(const v1::Job& job, std::chrono::milliseconds duration) const;
  // Hands the job back without spending an attempt.
  absl::StatusOr<bool> Release(const v1::Job& job) const;

 private:
  Client client_;
  std::string name_;
};

}  // namespace coppice::client
