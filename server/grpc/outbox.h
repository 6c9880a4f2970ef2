// Bounds the large answers that clients have yet to read. gRPC's own quota leaves them out, and one
// connection may have a thousand calls. Any thread may call anything.
#pragma once

#include <absl/status/statusor.h>
#include <grpcpp/server_context.h>

#include <chrono>
#include <cstddef>
#include <list>
#include <map>
#include <memory>
#include <mutex>
#include <string>

namespace coppice::server {

class Outbox {
  struct Unsent;

 public:
  // Keep it until the answer is written, and no longer than the call's context.
  using Ticket = std::shared_ptr<Unsent>;

  // Null for a small answer. When room is short, the connections that hold much are refused first.
  absl::StatusOr<Ticket> Admit(grpc::ServerContext& call, size_t bytes);

  // Only if many bytes wait: otherwise a slow reader is left to find out why its call has ended.
  void CancelThoseBefore(std::chrono::steady_clock::time_point stalled);

 private:
  struct Unsent {
    grpc::ServerContext& call;
    std::map<std::string, size_t>::iterator connection;
    size_t bytes;
    std::chrono::steady_clock::time_point since;
  };

  std::mutex mutex_;
  std::list<Unsent> unsent_;  // Oldest first.
  std::map<std::string, size_t> bytes_by_connection_;
  size_t bytes_ = 0;
};

}  // namespace coppice::server
