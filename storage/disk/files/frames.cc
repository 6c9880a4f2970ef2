#include "storage/disk/files/frames.h"

#include <fmt/core.h>

#define XXH_INLINE_ALL
#include <xxhash.h>

#include <algorithm>
#include <array>
#include <bit>
#include <cassert>
#include <cstddef>
#include <cstring>

#include "storage/base/status_macros.h"

namespace coppice {
namespace {

static_assert(std::endian::native == std::endian::little, "the headers are copied as they are");

// These two structs have exactly the layout of the tables under "Frames" in docs/formats.md.
struct [[gnu::packed]] RawPreamble {
  // The low half of the hash of the fields before the checksum.
  uint32_t Checksum() const { return XXH3_64bits(this, offsetof(RawPreamble, checksum)); }

  std::array<char, 8> magic;
  uint32_t version;
  uint64_t salt;
  uint32_t checksum;
};
static_assert(sizeof(RawPreamble) == kPreambleBytes);

struct RawHeader {
  uint64_t Checksum(uint64_t salt, uint64_t offset) const {
    return XXH3_64bits_withSeed(this, offsetof(RawHeader, checksum), salt + offset);
  }

  uint32_t payload_bytes;
  uint32_t tag;
  uint64_t mark;
  uint64_t payload_checksum;
  uint64_t checksum;
};
static_assert(sizeof(RawHeader) == kFrameHeaderBytes);

template <class Raw>
Raw CopyFromBytes(std::string_view bytes) {
  Raw raw;
  bytes.copy(reinterpret_cast<char*>(&raw), sizeof raw);
  return raw;
}

uint64_t PayloadChecksum(std::string_view bytes) { return XXH3_64bits(bytes.data(), bytes.size()); }

}  // namespace

std::string Preamble(Magic magic, uint64_t salt) {
  RawPreamble raw{.version = kFormatVersion, .salt = salt};
  magic.copy(raw.magic.data(), raw.magic.size());
  raw.checksum = raw.Checksum();
  return {reinterpret_cast<const char*>(&raw), sizeof raw};
}

void SealFrame(std::string& buffer, FrameLabel label, uint64_t salt, uint64_t offset) {
  const std::string_view payload = std::string_view(buffer).substr(kFrameHeaderBytes);
  assert(payload.size() <= UINT32_MAX);
  RawHeader raw{.payload_bytes = static_cast<uint32_t>(payload.size()),
                .tag = label.tag,
                .mark = label.mark,
                .payload_checksum = PayloadChecksum(payload)};
  raw.checksum = raw.Checksum(salt, offset);
  std::memcpy(buffer.data(), &raw, sizeof raw);
}

absl::StatusOr<FrameReader> FrameReader::Open(const File& file, Magic magic, size_t read_ahead) {
  COPPICE_ASSIGN_OR_RETURN(const uint64_t size, file.Size());
  FrameReader reader(file, size, read_ahead);
  if (size < kPreambleBytes) return reader;

  COPPICE_ASSIGN_OR_RETURN(const std::string_view bytes, reader.ReadBytes(0, kPreambleBytes));
  const auto raw = CopyFromBytes<RawPreamble>(bytes);
  reader.salt_ = raw.salt;
  reader.format_ = raw.version;
  reader.has_valid_preamble_ = bytes.starts_with(magic) && raw.checksum == raw.Checksum();

  if (reader.has_valid_preamble_ && raw.version > kFormatVersion) {
    return absl::FailedPreconditionError(fmt::format(
        "{}, offset {}: the file has format {}, and this server reads formats up to {}. "
        "Open it with the newer Coppice that wrote it",
        file.path(), magic.size(), uint32_t{raw.version}, kFormatVersion));
  }
  return reader;
}

absl::StatusOr<std::string_view> FrameReader::ReadBytes(uint64_t offset, size_t count) {
  const bool is_buffered =
      offset >= buffer_offset_ && offset + count <= buffer_offset_ + buffer_.size();
  if (!is_buffered) {
    buffer_offset_ = offset;
    buffer_.resize(std::min<uint64_t>(std::max(count, read_ahead_), size_ - offset));
    absl::Status status = file_->Read(offset, buffer_);
    if (!status.ok()) {
      buffer_.clear();
      return status;
    }
  }
  return std::string_view(buffer_).substr(offset - buffer_offset_, count);
}

absl::StatusOr<std::optional<Frame>> FrameReader::FrameAt(uint64_t offset) {
  if (offset + kFrameHeaderBytes > size_) return std::nullopt;
  COPPICE_ASSIGN_OR_RETURN(const std::string_view bytes, ReadBytes(offset, kFrameHeaderBytes));
  const auto raw = CopyFromBytes<RawHeader>(bytes);
  if (raw.checksum != raw.Checksum(salt_, offset)) return std::nullopt;
  return Frame{.offset = offset,
               .payload_bytes = raw.payload_bytes,
               .label = {.tag = raw.tag, .mark = raw.mark},
               .payload_checksum = raw.payload_checksum};
}

absl::StatusOr<std::optional<Frame>> FrameReader::FindFrame(uint64_t offset) {
  for (uint64_t start = offset; start + kFrameHeaderBytes <= size_; ++start) {
    COPPICE_ASSIGN_OR_RETURN(const std::optional<Frame> frame, FrameAt(start));
    if (frame) return frame;
  }
  return std::nullopt;
}

absl::StatusOr<std::optional<std::string_view>> FrameReader::Payload(const Frame& frame) {
  if (frame.end() > size_) return std::nullopt;
  COPPICE_ASSIGN_OR_RETURN(const std::string_view payload,
                           ReadBytes(frame.offset + kFrameHeaderBytes, frame.payload_bytes));
  if (PayloadChecksum(payload) != frame.payload_checksum) return std::nullopt;
  return payload;
}

}  // namespace coppice
