// The layout of an image's file, as under "Checkpoint and backup" in docs/formats.md.
//
// Its frames come in this order:
//   kStart                                          The mark is the image's revision.
//   For each keyspace, kKeyspace, and then either
//   kEntries or kChanges frames                     The mark is the keyspace's number.
//   kQueueNames frames, and then kJobs frames       The mark is the last job id given out.
//   kEnd                                            The mark is the revision again.
//
// This file also has the payloads of a keyspace's frames. queue_frames.h has those of the queues.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "storage/disk/files/coding.h"
#include "storage/disk/files/frames.h"
#include "storage/state/keyspace/entry.h"
#include "storage/state/keyspace/keyspace.h"
#include "storage/structures/ctrie/hashed_key.h"

namespace coppice {

inline constexpr Magic kImageMagic = "CopImage";

// These numbers are on disk, as a frame's tag.
enum class ImageFrame : uint32_t {
  kStart = 1,
  kKeyspace = 2,
  kEntries = 3,  // Rows for all keys of the keyspace, in key order.
  kChanges = 4,  // Rows for the keys that differ from the keyspace's base, in any order.
  kEnd = 5,
  kQueueNames = 6,
  kJobs = 7,  // In the order of their ids.
};
// Added to the tag of a frame whose payload is compressed with Zstandard.
inline constexpr uint32_t kCompressedFrame = 0x100;

// A frame ends with the row that takes it to this size or past it.
inline constexpr size_t kImageFrameBytes = 256 << 10;
// A larger payload, before or after decompression, counts as damage.
inline constexpr size_t kMaxImagePayloadBytes = 3584 << 10;

// The payload of a kKeyspace frame.
struct KeyspaceHeader {
  KeyspaceInfo info;
  // The number of its base: an earlier keyspace of the image that it shares entries with.
  std::optional<uint64_t> base_number;
  bool stored_as_changes = false;  // Whether kChanges frames follow, rather than kEntries frames.
  std::vector<IndexDefinition> indexes;
};

void PutKeyspaceHeader(std::string& out, const KeyspaceHeader& header);
// Reads to the end of the frame.
KeyspaceHeader GetKeyspaceHeader(Decoder& in);

// One key in a kEntries or kChanges frame. A bare key is one without an entry. Among entries it
// stands for the base's entry, and among changes it is a removal.
struct ImageRow {
  HashedKey key;   // Its bytes point into the payload.
  EntryRef entry;  // Null for a bare key.
};

// A null `entry` makes a bare key.
void PutImageRow(std::string& out, std::string_view key, const Entry* entry);
// Replaces `rows` with those of the payload. Returns false if that is missing or malformed.
bool DecodeImageRows(std::optional<std::string_view> payload, std::vector<ImageRow>& rows);

}  // namespace coppice
