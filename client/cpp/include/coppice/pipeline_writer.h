#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <string_view>

#include "absl/status/status.h"
#include "coppice/v1/kv.pb.h"

namespace coppice::client {

class Client;

namespace internal {
class Call;
}

// What became of one operation. The references last until the handler returns.
struct PipelineAnswer {
  // The operation's place among all that were added, from 0.
  std::uint64_t index;
  const v1::Operation& operation;
  // Not OK: the server refused the operation, which changed nothing. A missing key or a failed
  // condition is no refusal: `result` shows it.
  const absl::Status& status;
  // Meaningful if `status` is OK.
  const v1::Result& result;
};

// Gains fields at its end. Fill it by assignment or with designated initializers.
struct PipelineOptions {
  // Empty: "default".
  std::string keyspace;

  // A batch is sent when it reaches either size. A larger operation goes in a batch of its own.
  // Keep both within the server's limits (Client::Info).
  std::size_t batch_operations = 1024;
  std::size_t batch_bytes = std::size_t{256} << 10;

  // Adding waits while one more batch would take the unanswered ones past either bound.
  std::size_t batches_in_flight = 8;
  std::size_t bytes_in_flight = std::size_t{8} << 20;

  // Handlers run in the operations' order, inside the writer's methods, and must not call those.
  //
  // Gets each refused operation. Without it, Flush and Finish return the first refusal.
  std::function<void(const PipelineAnswer&)> on_failure;
  // Gets each of the others.
  std::function<void(const PipelineAnswer&)> on_result;
};

// The fast way to run many independent operations: it gathers them in batches, keeps several
// batches in flight, and reads answers while it sends. Operations take effect in the order added,
// and each succeeds or fails alone.
//
// It has no thread of its own, so a batch that is not full waits for Flush or Finish. Destroying a
// writer before Finish abandons the unanswered operations, which may or may not happen. For one
// thread at a time. It may outlive its Client.
class [[nodiscard]] PipelineWriter {
 public:
  PipelineWriter(PipelineWriter&&) noexcept;
  PipelineWriter& operator=(PipelineWriter&&) noexcept;
  ~PipelineWriter();

  // Each adds one operation. An error means that the stream has ended: the first answered()
  // operations are settled, and the rest may or may not have happened.
  absl::Status Put(std::string_view key, std::string_view value);
  absl::Status Delete(std::string_view key);
  absl::Status Add(v1::Operation operation);

  // Waits until all operations added so far are answered.
  absl::Status Flush();

  // Flushes and ends the stream.
  absl::Status Finish();

  // How many operations the server has answered, and how many of those it refused.
  std::uint64_t answered() const;
  std::uint64_t failed() const;

 private:
  friend class Client;
  class Impl;

  PipelineWriter(std::unique_ptr<internal::Call> call, PipelineOptions options);

  std::unique_ptr<Impl> impl_;
};

}  // namespace coppice::client
