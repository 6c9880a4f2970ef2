#include "storage/disk/log/segment.h"

#include <random>

#include "storage/base/status_macros.h"
#include "storage/disk/log/manifest.h"

namespace coppice {

absl::StatusOr<Segment> Segment::Create(Directory& directory, uint64_t number, Revision base) {
  std::random_device entropy;
  Segment segment{.number = number,
                  .salt = std::uniform_int_distribution<uint64_t>()(entropy),
                  .end = kPreambleBytes,
                  .revision = base};
  COPPICE_ASSIGN_OR_RETURN(segment.file,
                           directory.Open(SegmentName(number), Directory::Mode::kCreateOrEmpty));
  COPPICE_RETURN_IF_ERROR(segment.file->Write(0, Preamble(kSegmentMagic, segment.salt)));

  std::string empty_frame;
  BeginFrame(empty_frame);
  COPPICE_RETURN_IF_ERROR(segment.Append(empty_frame));

  COPPICE_RETURN_IF_ERROR(segment.file->Sync());
  COPPICE_RETURN_IF_ERROR(directory.Sync());
  segment.synced_bytes = segment.end;
  return segment;
}

absl::Status Segment::Append(std::string& frame) {
  SealFrame(frame, {.tag = static_cast<uint32_t>(synced_bytes), .mark = revision}, salt, end);
  COPPICE_RETURN_IF_ERROR(file->Write(end, frame));
  end += frame.size();
  return absl::OkStatus();
}

}  // namespace coppice
