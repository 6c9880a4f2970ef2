// What the listener and its calls share. Only they include gRPC.
#pragma once

#include <absl/container/flat_hash_set.h>
#include <grpcpp/completion_queue.h>
#include <grpcpp/impl/service_type.h>
#include <grpcpp/server_context.h>
#include <grpcpp/support/byte_buffer.h>

#include <atomic>
#include <chrono>
#include <memory>
#include <mutex>

#include "server/auth/tokens.h"
#include "server/grpc/outbox.h"
#include "server/grpc/routes.h"

namespace coppice::server {

// What a completion queue's tag points to.
class Event {
 public:
  virtual void Happened(bool ok) = 0;

 protected:
  ~Event() = default;
};

template <class Call, void (Call::*kMethod)(bool)>
class EventFor final : public Event {
 public:
  explicit EventFor(Call& call) : call_(call) {}
  void Happened(bool ok) override { (call_.*kMethod)(ok); }
  void* tag() { return static_cast<Event*>(this); }

 private:
  Call& call_;
};

// Registers each route under its index with raw bytes for messages, as generated code would.
class RawService : public grpc::Service {
 public:
  explicit RawService(const Routes& routes);

  using grpc::Service::RequestAsyncBidiStreaming;
  using grpc::Service::RequestAsyncUnary;
};

class OpenStream {
 public:
  static inline std::atomic<size_t> count{0};

  // Gives up on a write that began before `stalled_before`, and asks waiting pages again.
  virtual void Tick(std::chrono::steady_clock::time_point stalled_before) = 0;
  // Takes no more requests, and ends once those that it has are answered. The caller requests the
  // stop that it returns, once it holds no lock.
  [[nodiscard]] virtual std::stop_source Drain() = 0;

 protected:
  ~OpenStream() = default;
};

inline constexpr size_t kMaxCallsPerLane = 200'000;

// A completion queue and the calls on it.
struct Lane {
  std::unique_ptr<grpc::ServerCompletionQueue> queue;
  // Those that wait for a client count too. The queue must outlive them all.
  std::atomic<size_t> calls{0};
  // Of unary calls that their handlers have not answered yet.
  std::atomic<size_t> unanswered_bytes{0};

  std::mutex mutex;  // Taken before a stream's own.
  absl::flat_hash_set<OpenStream*> streams;
  bool draining = false;
};

// Where the calls of one method arrive on one lane.
struct Door {
  RawService& service;
  int index;
  const Route& route;
  Lane& lane;
  const Tokens& tokens;
  Outbox& outbox;
};

// Each makes a call that waits for a client, makes its own successor, and deletes itself.
void AwaitUnaryCall(const Door& door);
void AwaitStreamCall(const Door& door);

Bearer BearerOf(const grpc::ServerContext& context, const Tokens& tokens);
// Parses a request, if the grant, which may be null, allows it. Empties `bytes`.
absl::StatusOr<const Message*> AdmitRequest(const Route& route, const Grant* grant,
                                            grpc::ByteBuffer& bytes, Arena& arena);
grpc::ByteBuffer Encode(size_t size, Encoder encode);
grpc::Status ToGrpc(const absl::Status& status);

}  // namespace coppice::server
