#include "server/grpc/request_reader.h"

#include <fmt/core.h>

#include <algorithm>

#include "storage/base/status_macros.h"

namespace coppice::server {

absl::Status RequestReader::Append(std::string_view bytes, size_t bytes_in_flight) {
  if (backlog_.empty()) COPPICE_RETURN_IF_ERROR(FillRequest(bytes).status());
  if (bytes.empty()) return absl::OkStatus();
  return AppendToBacklog(bytes, bytes_in_flight);
}

absl::Status RequestReader::AppendToBacklog(std::string_view bytes, size_t bytes_in_flight) {
  const bool is_mostly_taken = backlog_taken_bytes_ > backlog_.size() / 2;
  if (is_mostly_taken) {
    backlog_.erase(0, backlog_taken_bytes_);
    backlog_taken_bytes_ = 0;
  }

  // The call's own earlier requests may be what fills the memory, and they will soon give it back.
  // So a backlog that is small beside them is never refused.
  const size_t needed_bytes = std::max(backlog_.size() + bytes.size(), backlog_.capacity());
  const size_t earlier_bytes = bytes_in_flight + (request_ ? request_->size : 0);
  const bool is_small_beside_earlier = needed_bytes <= earlier_bytes / 4;
  if (!is_small_beside_earlier) {
    if (!backlog_memory_.TryResize(needed_bytes, Claim::kUnderWay)) return NoRoomForRequest();
  }

  backlog_ += bytes;
  backlog_memory_.Resize(backlog_.capacity());
  return absl::OkStatus();
}

absl::StatusOr<RequestReader::State> RequestReader::Advance() {
  std::string_view rest = std::string_view(backlog_).substr(backlog_taken_bytes_);
  absl::StatusOr<State> state = FillRequest(rest);
  backlog_taken_bytes_ = backlog_.size() - rest.size();
  if (rest.empty()) ClearBacklog();
  return state;
}

absl::StatusOr<RequestReader::State> RequestReader::FillRequest(std::string_view& bytes) {
  if (!request_) {
    if (bytes.size() < kPrefixBytes) return State::kNeedsBytes;

    const MessagePrefix prefix = ReadMessagePrefix(bytes);
    COPPICE_RETURN_IF_ERROR(CheckPrefix(prefix));
    if (!TryBeginRequest(prefix)) return State::kNeedsRoom;
    bytes.remove_prefix(kPrefixBytes);
    consumed_bytes_ += kPrefixBytes;
  }

  const size_t missing_bytes = request_->size - request_filled_bytes_;
  const size_t copied = bytes.copy(request_->data.get() + request_filled_bytes_, missing_bytes);
  bytes.remove_prefix(copied);
  request_filled_bytes_ += copied;
  consumed_bytes_ += copied;
  return copied == missing_bytes ? State::kHasRequest : State::kNeedsBytes;
}

absl::Status RequestReader::CheckPrefix(MessagePrefix prefix) const {
  if (prefix.message_size > max_bytes_) {
    return absl::ResourceExhaustedError(
        fmt::format("the request has {} bytes; the limit is {}", prefix.message_size, max_bytes_));
  }
  if (prefix.is_compressed && compression_ == Compression::kNone) {
    return absl::InternalError("the request is compressed, but the call has no grpc-encoding");
  }
  if (prefix.is_compressed && compression_ == Compression::kUnknown) {
    return absl::UnimplementedError("a request may be compressed only with gzip or deflate");
  }
  return absl::OkStatus();
}

bool RequestReader::TryBeginRequest(MessagePrefix prefix) {
  const size_t size = prefix.message_size;
  MessageBytes request(account_);
  if (!request.memory.TryResize(ChargeForRequest(size), Claim::kMessage)) return false;
  if (!request.TryAllocate(size)) return false;

  request_ = std::move(request);
  request_filled_bytes_ = 0;
  request_is_compressed_ = prefix.is_compressed;
  return true;
}

absl::StatusOr<MessageBytes> RequestReader::TakeRequest() {
  MessageBytes request = *std::move(request_);
  request_.reset();

  if (request_is_compressed_) {
    COPPICE_RETURN_IF_ERROR(InflateRequest(request, compression_, max_bytes_));
  }
  return request;
}

void RequestReader::Clear() {
  request_.reset();
  ClearBacklog();
}

void RequestReader::ClearBacklog() {
  std::string().swap(backlog_);  // Unlike clear(), this frees the buffer.
  backlog_taken_bytes_ = 0;
  backlog_memory_.Resize(0);
}

}  // namespace coppice::server
