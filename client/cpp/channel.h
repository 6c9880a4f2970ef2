// The library's whole use of gRPC, whose headers only channel.cc includes.
#pragma once

#include <chrono>
#include <memory>
#include <string>
#include <string_view>

#include "absl/status/statusor.h"
#include "coppice/options.h"
#include "google/protobuf/message_lite.h"

namespace coppice::client::internal {

// One streaming call, with at most one read and one write under way. Both advance during Wait.
// Destroying it cancels it. For one thread at a time, except for Cancel.
class Call {
 public:
  enum class Event { kRead, kWritten, kEnded };

  virtual ~Call() = default;

  // `message` must last until Wait returns kRead or kEnded, or the call is destroyed.
  virtual void StartRead(google::protobuf::MessageLite& message) = 0;
  // Likewise, but leaves the message in its wire form.
  virtual void StartReadEncoded(std::string& message) = 0;

  // Each requires !writing(). A write that fails shows as the end of the reads.
  virtual void StartWrite(const google::protobuf::MessageLite& message) = 0;
  virtual void StartWriteEncoded(std::string_view message) = 0;
  virtual void StartLastWrite(const google::protobuf::MessageLite& message) = 0;
  virtual void CloseWrites() = 0;

  // Waits for the read or the write; one must be under way unless the call has ended. Waiting
  // past the timeout ends the call.
  virtual Event Wait() = 0;

  virtual void Cancel() = 0;

  // A new call is writing its headers.
  virtual bool writing() const = 0;
  virtual bool ended() const = 0;
  // OK until the call has ended.
  virtual absl::Status status() const = 0;
};

// A connection. Thread-safe. A `method` is a gRPC path.
class Channel {
 public:
  // An older server, or a firewall, closes a connection after a minute without calls, and a call
  // that meets the closing fails. So a call that follows a pause this long connects anew.
  static constexpr std::chrono::seconds kLongestPause{45};

  static absl::StatusOr<std::shared_ptr<Channel>> Create(
      const ClientOptions& options, std::chrono::milliseconds longest_pause = kLongestPause);

  virtual ~Channel() = default;

  virtual const ClientOptions& options() const = 0;

  virtual absl::Status Unary(const char* method, const google::protobuf::MessageLite& request,
                             google::protobuf::MessageLite& response,
                             const CallOptions& options) = 0;

  virtual std::unique_ptr<Call> Open(const char* method, const CallOptions& options) = 0;
};

}  // namespace coppice::client::internal
