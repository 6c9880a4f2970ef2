#include "storage/disk/checkpoint/image_frames.h"

#include <fmt/core.h>
#include <zstd.h>

#include "storage/base/status_macros.h"

namespace coppice {

absl::StatusOr<ImageOutline> ImageOutline::Read(FrameReader& reader, RecoveryContext& context) {
  if (!reader.has_valid_preamble()) {
    COPPICE_RETURN_IF_ERROR(context.Damage(
        reader.path(), 0,
        "the file is not a Coppice checkpoint or backup, or its header is damaged", "that header"));
  }
  ImageOutline outline;
  for (uint64_t offset = kPreambleBytes;;) {
    COPPICE_ASSIGN_OR_RETURN(std::optional<Frame> frame, reader.FrameAt(offset));
    if (!frame) {
      COPPICE_ASSIGN_OR_RETURN(frame, reader.FindFrame(offset));
      COPPICE_RETURN_IF_ERROR(context.Damage(
          reader.path(), std::min(offset, reader.size()),
          frame ? "a record is damaged" : "the file is cut short, or its end is damaged",
          frame ? fmt::format("the keys or jobs in the next {} bytes", frame->offset - offset)
                : "any keys, keyspaces and jobs that came after"));
      if (!frame) return outline;
    }
    offset = frame->end();
    const uint64_t mark = frame->label.mark;
    switch (static_cast<ImageFrame>(frame->label.tag & ~kCompressedFrame)) {
      case ImageFrame::kStart:
        outline.start = frame;
        outline.revision = mark;
        break;
      case ImageFrame::kKeyspace:
        outline.keyspaces[mark].description = frame;
        break;
      case ImageFrame::kEntries:
        outline.keyspaces[mark].entries.push_back(*frame);
        break;
      case ImageFrame::kChanges:
        outline.keyspaces[mark].changes.push_back(*frame);
        break;
      case ImageFrame::kNames:
        outline.queue_names.push_back(*frame);
        outline.last_job_id = std::min<uint64_t>(mark, INT64_MAX / 2);
        break;
      case ImageFrame::kJobs:
        outline.jobs.push_back(*frame);
        break;
      case ImageFrame::kEnd:
        outline.revision = mark;
        if (offset != reader.size()) {
          COPPICE_RETURN_IF_ERROR(
              context.Damage(reader.path(), offset, "bytes follow the end", "those bytes"));
        }
        return outline;
      default:
        COPPICE_RETURN_IF_ERROR(context.Damage(reader.path(), frame->offset,
                                               "a record is of an unknown kind", "that record"));
    }
  }
}

absl::StatusOr<std::optional<std::string_view>> ImagePayloads::Read(const Frame& frame) {
  if (frame.payload_bytes > kMaxImagePayloadBytes) return std::nullopt;
  COPPICE_ASSIGN_OR_RETURN(const std::optional<std::string_view> payload, reader_.Payload(frame));
  if (!payload || (frame.label.tag & kCompressedFrame) == 0) return payload;
  // Its error values are huge too.
  const auto size = ZSTD_getFrameContentSize(payload->data(), payload->size());
  if (size > kMaxImagePayloadBytes) return std::nullopt;
  plain_.resize(size);
  if (ZSTD_decompress(plain_.data(), size, payload->data(), payload->size()) != size) {
    return std::nullopt;
  }
  return plain_;
}

}  // namespace coppice
