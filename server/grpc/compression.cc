#include "server/grpc/compression.h"

#include <absl/cleanup/cleanup.h>
#include <fmt/core.h>
#include <zlib.h>

#include <algorithm>
#include <memory>
#include <utility>

namespace coppice::server {
namespace {

// The argument by which inflateInit2 learns which header to expect.
int WindowBitsFor(Compression compression) {
  // Added to the window's bits, this has zlib expect gzip's header in place of its own.
  constexpr int kExpectGzipHeader = 16;
  return compression == Compression::kGzip ? MAX_WBITS + kExpectGzipHeader : MAX_WBITS;
}

// Moves what the stream has put out so far into a buffer of twice the request's present size, and
// has the stream go on there.
bool TryGrowOutput(z_stream& stream, MessageBytes& request, size_t compressed_size,
                   size_t max_bytes) {
  const size_t inflated_size = stream.total_out;
  // One byte past the limit shows that the request is too large.
  const size_t new_size = std::min(2 * request.size, max_bytes) + 1;

  // During the copy, the request holds its compressed bytes and both buffers.
  const size_t charge = compressed_size + inflated_size + new_size;
  if (!request.memory.TryResize(charge, Claim::kUnderWay)) return false;

  const std::unique_ptr<char[]> old_buffer = std::move(request.data);
  if (!request.TryAllocate(new_size)) return false;
  std::copy_n(old_buffer.get(), inflated_size, request.data.get());

  stream.next_out = reinterpret_cast<Bytef*>(request.data.get() + inflated_size);
  stream.avail_out = new_size - inflated_size;
  return true;
}

}  // namespace

Compression CompressionNamed(std::string_view name) {
  if (name.empty() || name == "identity") return Compression::kNone;
  if (name == "deflate") return Compression::kDeflate;
  if (name == "gzip") return Compression::kGzip;
  return Compression::kUnknown;
}

absl::Status InflateRequest(MessageBytes& request, Compression compression, size_t max_bytes) {
  const std::unique_ptr<char[]> compressed = std::move(request.data);
  const size_t compressed_size = request.size;

  z_stream stream{};
  stream.next_in = reinterpret_cast<Bytef*>(compressed.get());
  stream.avail_in = compressed_size;
  if (inflateInit2(&stream, WindowBitsFor(compression)) != Z_OK) return NoRoomForRequest();
  const absl::Cleanup end_stream = [&stream] { inflateEnd(&stream); };

  int result = Z_OK;
  while (result == Z_OK && stream.total_out <= max_bytes) {
    if (stream.avail_out == 0) {
      if (!TryGrowOutput(stream, request, compressed_size, max_bytes)) return NoRoomForRequest();
    }
    result = inflate(&stream, Z_NO_FLUSH);
  }

  if (stream.total_out > max_bytes) {
    return absl::ResourceExhaustedError(
        fmt::format("the request inflates to more than the limit of {} bytes", max_bytes));
  }
  if (result == Z_MEM_ERROR) return NoRoomForRequest();
  if (result != Z_STREAM_END || stream.avail_in > 0) {
    return absl::InvalidArgumentError("the request's compressed bytes are malformed");
  }

  // The buffer keeps its unused end, so that is charged too.
  const size_t unused_bytes = request.size - stream.total_out;
  request.size = stream.total_out;
  const size_t charge = ChargeForRequest(request.size) + unused_bytes;
  if (!request.memory.TryResize(charge, Claim::kUnderWay)) return NoRoomForRequest();
  return absl::OkStatus();
}

}  // namespace coppice::server
