// What a gRPC call needs of its connection. It is for the connection's thread, except where a
// member says otherwise.
#pragma once

#include <atomic>
#include <chrono>
#include <cstddef>
#include <memory>

#include "server/grpc/http2_session.h"
#include "server/net/buffer_memory.h"
#include "server/net/event_loop.h"

namespace coppice::server {

class GrpcCall;

class CallHost {
 public:
  // Any thread may call this, in order to post work to the connection's thread.
  virtual EventLoop& loop() = 0;
  virtual BufferAccount& account() = 0;
  // A call must not ask for the session once its stream is closed, since the session may be gone.
  virtual Http2Session& session() = 0;

  // Has the call's Advance run in the connection's present turn or in its next one.
  virtual void AdvanceSoon(std::shared_ptr<GrpcCall> call) = 0;
  // For a call that waits for memory. It is scheduled again after a few milliseconds, or as soon as
  // the connection has sent all of its answers.
  virtual void AdvanceAfterPause(std::shared_ptr<GrpcCall> call) = 0;
  // The call's stream is closed and its handlers have answered, so the connection can forget it.
  virtual void OnCallDone(GrpcCall& call) = 0;

  // The bytes in the answer queues of all of the connection's calls. Any thread may read it.
  std::atomic<size_t> unsent_answer_bytes{0};
  // When one of the connection's calls that had waited for memory last got some.
  std::chrono::steady_clock::time_point room_last_found_at;

 protected:
  ~CallHost() = default;
};

}  // namespace coppice::server
