// An image is everything that the database holds at one revision. A checkpoint is an image in the
// data directory, and a backup is a compressed one.
//
// Its frames are: kStart; for each keyspace, kKeyspace and then its kEntries or its kChanges; kEnd.
// The mark of the first and last is the revision, and of the others the keyspace's number.
#pragma once

#include <cstdint>
#include <vector>

#include "storage/commit/command.h"
#include "storage/files/frames.h"
#include "storage/keyspace/keyspace.h"

namespace coppice {

inline constexpr Magic kImageMagic = "CopImage";

// These numbers are on disk, as a frame's tag.
enum class ImageFrame : uint32_t {
  kStart = 1,
  kKeyspace = 2,
  kEntries = 3,  // In key order.
  kChanges = 4,  // From an earlier keyspace, in any order.
  kEnd = 5,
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
};

// Takes constant time for each keyspace.
inline Image ImageOf(Store& store, Revision revision) {
  Image image{revision};
  store.ForEach(
      [&](Keyspace& keyspace) { image.keyspaces.push_back({keyspace.info(), keyspace.Freeze()}); });
  return image;
}

struct CaptureImage {
  absl::Status Decide(Draft&) { return absl::OkStatus(); }
  void Observe(const Moment& moment) { image = ImageOf(moment.store, moment.revision); }
  Image Finish() { return std::move(image); }

  Image image;
};

}  // namespace coppice
