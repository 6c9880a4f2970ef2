#include "storage/disk/checkpoint/image_frames.h"

#include <fmt/core.h>
#include <zstd.h>

#include <algorithm>

#include "storage/base/status_macros.h"
#include "storage/disk/checkpoint/image_format.h"

namespace coppice {
namespace {

// Whatever a file claims, this leaves enough ids for the jobs that are pushed afterwards.
constexpr uint64_t kMaxLoadedLastJobId = INT64_MAX / 2;

// Returns the frame at `offset`. If there is none, it reports the damage, and returns the next
// frame that is valid, if any.
absl::StatusOr<std::optional<Frame>> NextImageFrame(FrameReader& reader, uint64_t offset,
                                                    RecoveryContext& context) {
  COPPICE_ASSIGN_OR_RETURN(const std::optional<Frame> frame, reader.FrameAt(offset));
  if (frame) return frame;

  COPPICE_ASSIGN_OR_RETURN(const std::optional<Frame> later, reader.FindFrame(offset));
  const uint64_t damage_offset = std::min(offset, reader.size());
  if (later) {
    COPPICE_RETURN_IF_ERROR(context.ReportDamage(
        reader.path(), damage_offset, "a record is damaged",
        fmt::format("the keys or jobs in the next {} bytes", later->offset - offset)));
  } else {
    COPPICE_RETURN_IF_ERROR(context.ReportDamage(reader.path(), damage_offset,
                                                 "the file is cut short, or its end is damaged",
                                                 "any keys, keyspaces and jobs that came after"));
  }
  return later;
}

}  // namespace

absl::StatusOr<ImageOutline> ImageOutline::Read(FrameReader& reader, RecoveryContext& context) {
  if (!reader.has_valid_preamble()) {
    COPPICE_RETURN_IF_ERROR(context.ReportDamage(
        reader.path(), /*offset=*/0,
        "the file is not a Coppice checkpoint or backup, or its header is damaged", "that header"));
  }

  ImageOutline outline;
  uint64_t offset = kPreambleBytes;
  while (true) {
    COPPICE_ASSIGN_OR_RETURN(const std::optional<Frame> frame,
                             NextImageFrame(reader, offset, context));
    if (!frame) return outline;
    offset = frame->end();

    const auto kind = static_cast<ImageFrame>(frame->label.tag & ~kCompressedFrame);
    const uint64_t mark = frame->label.mark;
    switch (kind) {
      case ImageFrame::kStart:
        outline.start = frame;
        outline.revision = mark;
        break;
      case ImageFrame::kKeyspace:
        outline.keyspaces[mark].header = frame;
        break;
      case ImageFrame::kEntries:
        outline.keyspaces[mark].entries.push_back(*frame);
        break;
      case ImageFrame::kChanges:
        outline.keyspaces[mark].changes.push_back(*frame);
        break;
      case ImageFrame::kQueueNames:
        outline.queue_names.push_back(*frame);
        outline.last_job_id = std::min(mark, kMaxLoadedLastJobId);
        break;
      case ImageFrame::kJobs:
        outline.jobs.push_back(*frame);
        break;
      case ImageFrame::kEnd:
        outline.revision = mark;
        if (offset != reader.size()) {
          COPPICE_RETURN_IF_ERROR(
              context.ReportDamage(reader.path(), offset, "bytes follow the end", "those bytes"));
        }
        return outline;
      default:
        COPPICE_RETURN_IF_ERROR(context.ReportDamage(
            reader.path(), frame->offset, "a record is of an unknown kind", "that record"));
    }
  }
}

absl::StatusOr<std::optional<std::string_view>> ImagePayloadReader::Read(const Frame& frame) {
  if (frame.payload_bytes > kMaxImagePayloadBytes) return std::nullopt;
  COPPICE_ASSIGN_OR_RETURN(const std::optional<std::string_view> payload, reader_.Payload(frame));
  if (!payload) return std::nullopt;

  const bool is_compressed = (frame.label.tag & kCompressedFrame) != 0;
  if (is_compressed) return Decompress(*payload);
  return payload;
}

std::optional<std::string_view> ImagePayloadReader::Decompress(std::string_view compressed) {
  // Zstandard reports an error or an unknown size as a huge number, so the limit catches those too.
  const auto size = ZSTD_getFrameContentSize(compressed.data(), compressed.size());
  if (size > kMaxImagePayloadBytes) return std::nullopt;

  decompressed_.resize(size);
  const size_t written =
      ZSTD_decompress(decompressed_.data(), size, compressed.data(), compressed.size());
  if (written != size) return std::nullopt;
  return decompressed_;
}

}  // namespace coppice
