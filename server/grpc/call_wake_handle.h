// Lets any thread schedule a call. The handle may outlive the call, and waking then does nothing.
// Only GrpcCall's own files include this.
#pragma once

#include <memory>
#include <mutex>

#include "server/grpc/call.h"

namespace coppice::server {

class GrpcCall::WakeHandle : public std::enable_shared_from_this<WakeHandle> {
 public:
  explicit WakeHandle(GrpcCall& call) : call_(&call) {}

  // Wakes that come before the connection's thread has acted on the first count as one.
  void Wake() {
    const std::lock_guard lock(mutex_);
    if (call_ == nullptr || is_posted_) return;

    is_posted_ = true;
    call_->host_->loop().Post([self = shared_from_this()] { self->ScheduleCall(); });
  }

  // The call's destructor calls this.
  void Detach() {
    const std::lock_guard lock(mutex_);
    call_ = nullptr;
  }

 private:
  // Runs on the connection's thread.
  void ScheduleCall() {
    const std::lock_guard lock(mutex_);
    is_posted_ = false;
    if (call_ != nullptr) call_->Schedule();
  }

  std::mutex mutex_;  // Guards the members below.
  GrpcCall* call_;
  bool is_posted_ = false;
};

}  // namespace coppice::server
