// An image is everything that the database holds at one revision. A checkpoint is an image in the
// data directory, and a backup is a compressed one.
//
// Its frames are: kStart; for each keyspace, kKeyspace and then its kEntries or its kChanges; the
// queues' kNames and kJobs; kEnd. The mark of the first and last is the revision, of a keyspace's
// its number, and of the queues' the last job id that was given out.
#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <vector>

#include "storage/base/steady_clock.h"
#include "storage/commit/command.h"
#include "storage/disk/files/frames.h"
#include "storage/state/keyspace/keyspace.h"

namespace coppice {

inline constexpr Magic kImageMagic = "CopImage";

// These numbers are on disk, as a frame's tag.
enum class ImageFrame : uint32_t {
  kStart = 1,
  kKeyspace = 2,
  kEntries = 3,  // In key order.
  kChanges = 4,  // From an earlier keyspace, in any order.
  kEnd = 5,
  kNames = 6,
  kJobs = 7,  // By id.
};
// Added to the tag of a frame whose payload is compressed with Zstandard.
inline constexpr uint32_t kCompressedFrame = 0x100;

// A frame is full at this size, and one more entry may follow.
inline constexpr size_t kImageFrameBytes = 256 << 10;
inline constexpr size_t kMaxImagePayloadBytes = 3584 << 10;

struct Image {
  struct Member {
    KeyspaceInfo info;
    Contents contents;
  };

  Revision revision = 0;
  std::vector<Member> keyspaces;
  QueuesImage queues;
  ClockReading clock;
};

// All but the queues. Takes constant time for each keyspace.
inline Image ImageOf(Store& store, Revision revision, ClockReading clock) {
  Image image{.revision = revision, .clock = clock};
  store.ForEach(
      [&](Keyspace& keyspace) { image.keyspaces.push_back({keyspace.info(), keyspace.Freeze()}); });
  return image;
}

// The image is of the revision at the first step. Further steps only copy the queues' names.
struct CaptureImage {
  static constexpr bool kNeverWaitsForRoom = true;

  absl::Status Decide(Draft& draft) {
    if (!image) {
      // Queues change as soon as that is decided, and keyspaces only when it is durable.
      queues = draft.queues().StartCapture();
      draft.EndBatch();
    }
    while (queues->Advance()) {
      if (!draft.TryWork()) return draft.ContinueLater();
    }
    return absl::OkStatus();
  }
  void Observe(const AppliedState& applied) {
    if (!image) image = ImageOf(applied.store, applied.revision, {applied.time, wall_offset});
  }
  Image Finish() {
    image->queues = queues->TakeImage();
    return *std::move(image);
  }

  WallOffset wall_offset;

  std::shared_ptr<QueuesCapture> queues;
  std::optional<Image> image;
};

}  // namespace coppice
