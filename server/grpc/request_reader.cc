#include "server/grpc/request_reader.h"

#include <absl/cleanup/cleanup.h>
#include <fmt/core.h>
#include <zlib.h>

#include <algorithm>

#include "storage/base/status_macros.h"

namespace coppice::server {
namespace {

// For the request and for what it is parsed into.
size_t ChargeForRequest(size_t bytes) { return 2 * bytes; }

// Keeps the first `kept` bytes. `charge` is for these and all else that the request holds.
bool TryGrow(MessageBytes& bytes, size_t kept, size_t size, size_t charge) {
  if (!bytes.memory.TryResize(charge, Claim::kUnderWay)) return false;
  const std::unique_ptr<char[]> old = std::move(bytes.data);
  if (!bytes.TryAllocate(size)) return false;
  std::copy_n(old.get(), kept, bytes.data.get());
  return true;
}

}  // namespace

Compression CompressionNamed(std::string_view name) {
  if (name.empty() || name == "identity") return Compression::kNone;
  if (name == "deflate") return Compression::kDeflate;
  return name == "gzip" ? Compression::kGzip : Compression::kUnknown;
}

absl::Status RequestReader::Append(std::string_view bytes, size_t bytes_in_flight) {
  if (backlog_.empty()) COPPICE_RETURN_IF_ERROR(Fill(bytes).status());
  if (bytes.empty()) return absl::OkStatus();
  if (backlog_taken_ > backlog_.size() / 2) backlog_.erase(0, std::exchange(backlog_taken_, 0));
  const size_t needed = std::max(backlog_.size() + bytes.size(), backlog_.capacity());
  // The call's own earlier requests may be what fills the memory, and they will soon give it back.
  const size_t earlier_bytes = bytes_in_flight + (request_ ? request_->size : 0);
  const bool is_small_beside_them = needed <= earlier_bytes / 4;
  if (!is_small_beside_them && !backlog_memory_.TryResize(needed, Claim::kUnderWay))
    return NoRoomForRequest();
  backlog_ += bytes;
  backlog_memory_.Resize(backlog_.capacity());
  return absl::OkStatus();
}

absl::StatusOr<RequestReader::State> RequestReader::Advance() {
  std::string_view rest = std::string_view(backlog_).substr(backlog_taken_);
  absl::StatusOr<State> state = Fill(rest);
  backlog_taken_ = backlog_.size() - rest.size();
  if (rest.empty()) ClearBacklog();
  return state;
}

absl::StatusOr<RequestReader::State> RequestReader::Fill(std::string_view& bytes) {
  if (!request_) {
    if (bytes.size() < kPrefixBytes) return State::kNeedsBytes;
    COPPICE_RETURN_IF_ERROR(BeginRequest(bytes.substr(0, kPrefixBytes)));
    if (!request_) return State::kNeedsRoom;
    bytes.remove_prefix(kPrefixBytes);
    consumed_ += kPrefixBytes;
  }
  const size_t copied = bytes.copy(request_->data.get() + filled_, request_->size - filled_);
  bytes.remove_prefix(copied);
  filled_ += copied;
  consumed_ += copied;
  return filled_ == request_->size ? State::kHasRequest : State::kNeedsBytes;
}

// Without room it succeeds, but begins nothing.
absl::Status RequestReader::BeginRequest(std::string_view prefix) {
  size_t size = 0;
  for (const unsigned char byte : prefix.substr(1)) size = size << 8 | byte;
  if (size > max_bytes_) {
    return absl::ResourceExhaustedError(
        fmt::format("the request has {} bytes; the limit is {}", size, max_bytes_));
  }
  is_compressed_ = prefix[0] != 0;
  if (is_compressed_ && compression_ == Compression::kNone)
    return absl::InternalError("the request is compressed, but the call has no grpc-encoding");
  if (is_compressed_ && compression_ == Compression::kUnknown)
    return absl::UnimplementedError("a request may be compressed only with gzip or deflate");
  MessageBytes request(account_);
  if (request.memory.TryResize(ChargeForRequest(size), Claim::kMessage) &&
      request.TryAllocate(size))
    request_ = std::move(request);
  filled_ = 0;
  return absl::OkStatus();
}

absl::StatusOr<MessageBytes> RequestReader::TakeRequest() {
  MessageBytes request = *std::exchange(request_, std::nullopt);
  if (is_compressed_) COPPICE_RETURN_IF_ERROR(Inflate(request));
  return request;
}

absl::Status RequestReader::Inflate(MessageBytes& request) const {
  // Added to the window's bits, it has zlib expect gzip's header in place of its own.
  constexpr int kGzipHeader = 16;
  const std::unique_ptr<char[]> compressed = std::move(request.data);
  const size_t compressed_size = request.size;
  z_stream stream{};
  stream.next_in = reinterpret_cast<Bytef*>(compressed.get());
  stream.avail_in = compressed_size;
  const int format = MAX_WBITS + (compression_ == Compression::kGzip ? kGzipHeader : 0);
  if (inflateInit2(&stream, format) != Z_OK) return NoRoomForRequest();
  const absl::Cleanup end_stream = [&stream] { inflateEnd(&stream); };

  int result = Z_OK;
  while (result == Z_OK && stream.total_out <= max_bytes_) {
    if (stream.avail_out == 0) {
      // One byte past the limit shows that the request is too large.
      const size_t size = std::min(2 * request.size, max_bytes_) + 1;
      const size_t charge = compressed_size + stream.total_out + size;
      if (!TryGrow(request, stream.total_out, size, charge)) return NoRoomForRequest();
      stream.next_out = reinterpret_cast<Bytef*>(request.data.get() + stream.total_out);
      stream.avail_out = size - stream.total_out;
    }
    result = inflate(&stream, Z_NO_FLUSH);
  }
  if (stream.total_out > max_bytes_) {
    return absl::ResourceExhaustedError(
        fmt::format("the request inflates to more than the limit of {} bytes", max_bytes_));
  }
  if (result == Z_MEM_ERROR) return NoRoomForRequest();
  if (result != Z_STREAM_END || stream.avail_in > 0)
    return absl::InvalidArgumentError("the request's compressed bytes are malformed");
  const size_t spare_bytes = request.size - stream.total_out;
  request.size = stream.total_out;
  return request.memory.TryResize(ChargeForRequest(request.size) + spare_bytes, Claim::kUnderWay)
             ? absl::OkStatus()
             : NoRoomForRequest();
}

void RequestReader::Clear() {
  request_.reset();
  ClearBacklog();
}

void RequestReader::ClearBacklog() {
  std::string().swap(backlog_);
  backlog_taken_ = 0;
  backlog_memory_.Resize(0);
}

}  // namespace coppice::server
