// Cuts the bytes of a call into requests, and inflates them. A request that is too large is refused
// by its prefix, before any more of it is kept. For one thread.
//
// Bytes go straight into the buffer of the next request where they can. The others wait in a
// backlog: those of later requests, a part of a prefix, and a request for which there is no room.
#pragma once

#include <absl/status/status.h>
#include <absl/status/statusor.h>

#include <cstddef>
#include <optional>
#include <string>
#include <string_view>
#include <utility>

#include "server/grpc/compression.h"
#include "server/grpc/message_bytes.h"

namespace coppice::server {

class RequestReader {
 public:
  // How far the next request has got.
  enum class State {
    kNeedsBytes,  // The client has not sent all of it.
    kNeedsRoom,   // Its prefix has come, but --buffer-memory has no room for it yet.
    kHasRequest,  // It is whole, and TakeRequest may be called.
  };

  // `max_bytes` bounds a request both before and after it is inflated.
  RequestReader(BufferAccount& account, Compression compression, size_t max_bytes)
      : account_(account),
        compression_(compression),
        max_bytes_(max_bytes),
        backlog_memory_(account) {}

  // Keeps bytes that have come from the client. It is for flow control to bound the backlog.
  // `bytes_in_flight` is the size of the call's requests that were taken and are not answered yet.
  absl::Status Append(std::string_view bytes, size_t bytes_in_flight);

  // Moves what it can from the backlog into the next request.
  absl::StatusOr<State> Advance();

  // Only for the state kHasRequest. The request is inflated, and charged by ChargeForRequest.
  absl::StatusOr<MessageBytes> TakeRequest();

  // Returns how many bytes have gone into requests since it was last called.
  size_t TakeConsumedBytes() { return std::exchange(consumed_bytes_, 0); }

  bool is_empty() const { return !request_ && backlog_.empty(); }

  // Discards all that has not been taken, and gives its memory back.
  void Clear();

 private:
  // Moves what it can from the front of `bytes` into the next request.
  absl::StatusOr<State> FillRequest(std::string_view& bytes);
  absl::Status CheckPrefix(MessagePrefix prefix) const;
  // Returns false if there is no room for the request.
  bool TryBeginRequest(MessagePrefix prefix);
  absl::Status AppendToBacklog(std::string_view bytes, size_t bytes_in_flight);
  void ClearBacklog();

  BufferAccount& account_;
  const Compression compression_;
  const size_t max_bytes_;

  // The next request, from the time that it has its buffer until it is taken.
  std::optional<MessageBytes> request_;
  size_t request_filled_bytes_ = 0;
  bool request_is_compressed_ = false;

  std::string backlog_;
  size_t backlog_taken_bytes_ = 0;  // So many at its front have gone into requests already.
  Reservation backlog_memory_;
  size_t consumed_bytes_ = 0;
};

}  // namespace coppice::server
