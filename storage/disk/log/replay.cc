#include "storage/disk/log/replay.h"

#include <fmt/core.h>

#include <algorithm>
#include <optional>
#include <string>
#include <string_view>
#include <utility>

#include "storage/base/status_macros.h"
#include "storage/disk/files/frames.h"
#include "storage/disk/log/batch_applier.h"
#include "storage/disk/log/logged_batch.h"
#include "storage/disk/log/segment.h"

namespace coppice {
namespace {

constexpr size_t kSegmentReadAheadBytes = 1 << 20;
constexpr size_t kBytesBetweenProgressReports = 1 << 20;

struct LogPosition {
  std::string path;
  uint64_t offset = 0;
};

// Whether the segment itself shows that the byte at `offset` had been synced.
absl::StatusOr<bool> WasSynced(FrameReader& reader, uint64_t offset) {
  // A segment is synced with its first frame before the manifest names it.
  if (offset < kEmptySegmentBytes) return true;

  uint64_t search_from = offset + 1;
  while (true) {
    COPPICE_ASSIGN_OR_RETURN(const std::optional<Frame> later, reader.FindFrame(search_from));
    if (!later) return false;
    if (SyncedBytesOf(*later) > offset) return true;
    search_from = later->end();
  }
}

// Reads the segments in order, checks that their batches follow each other, and applies them.
//
// Which writes a fault has cost shows only at the next frame that is valid, or at the end of the
// log. So a fault is only noted where it is found, and reported then.
class LogReplay {
 public:
  LogReplay(Store& store, Revision revision, RecoveryContext& context)
      : context_(context), applier_(store, revision) {}

  // Updates `end` to say where this segment ends. Only the last one may end in a torn write.
  absl::Status ReadSegment(const File& file, bool is_last, LogEnd& end) {
    COPPICE_ASSIGN_OR_RETURN(FrameReader reader,
                             FrameReader::Open(file, kSegmentMagic, kSegmentReadAheadBytes));
    if (!reader.has_valid_preamble()) {
      NoteFault({.path = file.path()}, "the file's header is damaged");
    }

    uint64_t offset = kPreambleBytes;
    uint64_t reported_offset = 0;
    // Every segment must have a first frame, so that is looked for even in a file that is too
    // short.
    while (offset < reader.size() || offset == kPreambleBytes) {
      COPPICE_ASSIGN_OR_RETURN(const std::optional<uint64_t> frame_end, ReadFrame(reader, offset));
      if (frame_end) {
        offset = *frame_end;
      } else {
        COPPICE_ASSIGN_OR_RETURN(const bool was_synced, WasSynced(reader, offset));
        const bool is_torn_write = is_last && !was_synced;
        if (is_torn_write) break;
        COPPICE_ASSIGN_OR_RETURN(offset, SkipDamage(reader, offset));
      }

      if (offset - reported_offset >= kBytesBetweenProgressReports) {
        COPPICE_RETURN_IF_ERROR(context_.ReportProgress(offset - reported_offset));
        reported_offset = offset;
      }
    }

    end.time = latest_time_;
    end.salt = reader.salt();
    end.format = reader.format();
    end.offset = offset;
    end.torn_bytes = reader.size() - std::min(offset, reader.size());
    end.total_bytes += offset;
    return context_.ReportProgress(offset - reported_offset);
  }

  void NoteMissingSegment(std::string path) {
    NoteFault({.path = std::move(path)}, "the file is missing");
  }

  // Applies what is left, and returns the store's revision. The log ended at `end`, and the
  // manifest says that it reaches `synced_revision`.
  absl::StatusOr<Revision> Finish(Revision synced_revision, const LogPosition& end) {
    if (pending_fault_) {
      const uint64_t known_lost = synced_revision - std::min(synced_revision, revision());
      COPPICE_RETURN_IF_ERROR(ReportPendingFault(fmt::format(
          "all writes after revision {}; there were {} or more", revision(), known_lost)));
    } else if (revision() < synced_revision) {
      COPPICE_RETURN_IF_ERROR(context_.ReportDamage(end.path, end.offset,
                                                    "a record is damaged or cut short",
                                                    DescribeLossUpTo(synced_revision)));
    }
    applier_.FlushAndSkipTo(synced_revision);
    return revision();
  }

 private:
  struct Fault {
    LogPosition position;
    std::string description;
  };

  Revision revision() const { return applier_.revision(); }

  // Replays the frame at `offset`. Returns its end, or nothing if its checksums do not match.
  absl::StatusOr<std::optional<uint64_t>> ReadFrame(FrameReader& reader, uint64_t offset) {
    COPPICE_ASSIGN_OR_RETURN(const std::optional<Frame> frame, reader.FrameAt(offset));
    if (!frame) return std::nullopt;
    COPPICE_ASSIGN_OR_RETURN(const std::optional<std::string_view> payload, reader.Payload(*frame));
    if (!payload) return std::nullopt;

    const Revision base = BaseRevisionOf(*frame);
    if (base > revision()) NoteMissingRecords({.path = reader.path(), .offset = offset});

    if (last_frame_.path != reader.path()) last_frame_.path = reader.path();
    last_frame_.offset = offset;
    last_frame_end_ = frame->end();

    COPPICE_RETURN_IF_ERROR(ReplayBatch(*payload, base));
    return frame->end();
  }

  // `payload` is that of `last_frame_`.
  absl::Status ReplayBatch(std::string_view payload, Revision base) {
    const bool is_well_formed = logged_.Decode(payload, base);
    if (!is_well_formed) {
      NoteFault(last_frame_, "a record is malformed");
      return absl::OkStatus();
    }
    if (base < last_logged_revision_) {
      NoteFault(last_frame_, "the log goes back to an earlier revision");
    }
    last_logged_revision_ = logged_.revision;
    latest_time_ = std::max(latest_time_, logged_.time);

    if (pending_fault_) {
      COPPICE_RETURN_IF_ERROR(ReportPendingFault(DescribeLossUpTo(base)));
      applier_.FlushAndSkipTo(base);
    }
    return applier_.Add(logged_, [this](std::string_view fault, std::string_view loss) {
      return context_.ReportDamage(last_frame_.path, last_frame_.offset, fault, loss);
    });
  }

  // Notes the damage at `offset`. Returns the offset of the next frame or, if there is none, one
  // that ends the segment.
  absl::StatusOr<uint64_t> SkipDamage(FrameReader& reader, uint64_t offset) {
    NoteFault({.path = reader.path(), .offset = offset}, "a record is damaged or cut short");
    COPPICE_ASSIGN_OR_RETURN(const std::optional<Frame> next, reader.FindFrame(offset + 1));
    if (next) return next->offset;
    return std::max(reader.size(), offset + 1);
  }

  // The records belong after the last valid frame or, if there was none, before `next_frame`.
  void NoteMissingRecords(LogPosition next_frame) {
    LogPosition gap = std::move(next_frame);
    if (!last_frame_.path.empty()) gap = {.path = last_frame_.path, .offset = last_frame_end_};
    NoteFault(std::move(gap), "records are missing");
  }

  // Of the faults between two valid frames, only the first is kept.
  void NoteFault(LogPosition position, std::string description) {
    if (pending_fault_) return;
    pending_fault_ = Fault{.position = std::move(position), .description = std::move(description)};
  }

  absl::Status ReportPendingFault(std::string_view loss) {
    const Fault fault = *std::move(pending_fault_);
    pending_fault_.reset();
    return context_.ReportDamage(fault.position.path, fault.position.offset, fault.description,
                                 loss);
  }

  std::string DescribeLossUpTo(Revision last) const {
    if (last <= revision()) return "no writes";
    return fmt::format("the writes of revisions {} to {}", revision() + 1, last);
  }

  RecoveryContext& context_;
  BatchApplier applier_;
  LoggedBatch logged_;  // A member only so that its vectors are used again for each frame.
  // Where the last batch that was decoded ends. It is below revision() while the log repeats what
  // the checkpoint has.
  Revision last_logged_revision_ = 0;
  Time latest_time_;
  // The last frame whose checksums matched. Its path is empty before the first.
  LogPosition last_frame_;
  uint64_t last_frame_end_ = 0;
  std::optional<Fault> pending_fault_;
};

}  // namespace

absl::StatusOr<LogEnd> ReplayLog(Directory& directory, const Manifest& manifest,
                                 const std::set<uint64_t>& present, Store& store, Revision revision,
                                 RecoveryContext& context) {
  LogReplay replay(store, revision, context);
  LogEnd end;
  const auto path_of = [&](uint64_t number) { return directory.PathOf(SegmentName(number)); };

  uint64_t expected = manifest.first_segment;
  for (const uint64_t number : present) {
    if (number < manifest.first_segment || number > manifest.last_segment) continue;
    if (number != expected) replay.NoteMissingSegment(path_of(expected));
    expected = number + 1;

    COPPICE_ASSIGN_OR_RETURN(const auto file,
                             directory.Open(SegmentName(number), Directory::Mode::kRead));
    const bool is_last = number == manifest.last_segment;
    COPPICE_RETURN_IF_ERROR(replay.ReadSegment(*file, is_last, end));
  }
  if (expected <= manifest.last_segment) replay.NoteMissingSegment(path_of(expected));

  const LogPosition end_position{.path = path_of(manifest.last_segment), .offset = end.offset};
  COPPICE_ASSIGN_OR_RETURN(end.revision, replay.Finish(manifest.synced_revision, end_position));
  return end;
}

}  // namespace coppice
