#include "storage/disk/checkpoint/image_loader.h"

#include <fmt/core.h>

#include <map>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "storage/base/status_macros.h"
#include "storage/disk/checkpoint/entries_loader.h"
#include "storage/disk/checkpoint/image_format.h"
#include "storage/disk/checkpoint/image_frames.h"
#include "storage/disk/checkpoint/queue_frames.h"
#include "storage/disk/files/records.h"

namespace coppice {
namespace {

// It is small because the first pass reads only headers, and skips the payloads between them.
constexpr size_t kImageReadAheadBytes = 4096;

// Keyspaces are numbered from the oldest, so salvaging takes the first for the default one.
constexpr uint64_t kDefaultKeyspaceNumber = 0;

// Installs the keyspaces of one image in the store. Load them in the order of their numbers, so
// that each base is there before the keyspaces that build on it.
class KeyspaceLoader {
 public:
  KeyspaceLoader(const FrameReader& reader, Store& store, RecoveryContext& context)
      : payloads_(reader), store_(store), context_(context) {}

  absl::Status Load(uint64_t number, const ImageOutline::KeyspaceFrames& frames) {
    COPPICE_ASSIGN_OR_RETURN(const KeyspaceHeader header, ReadHeader(number, frames));
    COPPICE_ASSIGN_OR_RETURN(const std::optional<Contents> base, FreezeBase(header, frames));
    COPPICE_ASSIGN_OR_RETURN(const Contents contents, ContentsBeforeChanges(header, frames, base));

    Keyspace& keyspace = store_.Install(header.info, contents);
    loaded_[number] = Ref<Keyspace>::Share(&keyspace);
    for (const Frame& frame : frames.changes) {
      COPPICE_RETURN_IF_ERROR(ApplyChanges(keyspace, frame));
    }
    for (const IndexDefinition& index : header.indexes) {
      keyspace.AddIndex(index, /*built=*/std::nullopt);
    }
    return absl::OkStatus();
  }

 private:
  absl::StatusOr<KeyspaceHeader> ReadHeader(uint64_t number,
                                            const ImageOutline::KeyspaceFrames& frames) {
    std::optional<std::string_view> payload;
    if (frames.header) {
      COPPICE_ASSIGN_OR_RETURN(payload, payloads_.Read(*frames.header));
    }
    // A payload that is missing fails to decode, like one that is malformed.
    Decoder in(payload.value_or(""));
    KeyspaceHeader header = GetKeyspaceHeader(in);
    if (!in.ok()) return SalvageHeader(number, frames);
    return header;
  }

  // Reports a damaged header. When salvaging, it makes one up, with no base and no indexes.
  absl::StatusOr<KeyspaceHeader> SalvageHeader(uint64_t number,
                                               const ImageOutline::KeyspaceFrames& frames) {
    std::string name(kDefaultKeyspace);
    std::string loss = "nothing";
    if (number != kDefaultKeyspaceNumber) {
      name = fmt::format("salvaged-{}", number);
      loss = fmt::format("its name and what it shared with others; the rest is in \"{}\"", name);
    }
    COPPICE_RETURN_IF_ERROR(
        ReportHeaderDamage(frames, "the description of a keyspace is damaged", loss));
    return KeyspaceHeader{.info = {.name = name, .created_revision = number}};
  }

  // Returns nothing if the keyspace has no base, or if salvaging goes on without it.
  absl::StatusOr<std::optional<Contents>> FreezeBase(const KeyspaceHeader& header,
                                                     const ImageOutline::KeyspaceFrames& frames) {
    if (!header.base_number) return std::nullopt;
    const auto found = loaded_.find(*header.base_number);
    if (found != loaded_.end()) return found->second->Freeze();

    COPPICE_RETURN_IF_ERROR(
        ReportHeaderDamage(frames, "a keyspace builds on one that is missing",
                           fmt::format("what \"{}\" shared with it", header.info.name)));
    return std::nullopt;
  }

  // The result has no secondary indexes. The header says which ones the keyspace has.
  absl::StatusOr<Contents> ContentsBeforeChanges(const KeyspaceHeader& header,
                                                 const ImageOutline::KeyspaceFrames& frames,
                                                 const std::optional<Contents>& base) {
    if (base && header.stored_as_changes) {
      Contents contents = *base;
      contents.fields.clear();
      return contents;
    }
    return LoadEntryFrames(header.info.name, frames.entries, base, payloads_, context_);
  }

  // Applies a kChanges frame as one batch, by the write path's own code.
  absl::Status ApplyChanges(Keyspace& keyspace, const Frame& frame) {
    COPPICE_ASSIGN_OR_RETURN(const auto payload, payloads_.Read(frame));
    std::vector<ImageRow> rows;
    const bool decoded = DecodeImageRows(payload, rows);
    if (!decoded) {
      return context_.ReportDamage(
          payloads_.path(), frame.offset, "a record is damaged",
          fmt::format("{} bytes of the differences of \"{}\" from a relative, whose values those "
                      "keys now have",
                      frame.payload_bytes, keyspace.info().name));
    }

    // The revisions of the batch and its effects mean nothing, because each entry has its own.
    Batch batch(/*base=*/0);
    batch.Reserve(rows.size());
    for (ImageRow& row : rows) {
      KeyEffect effect{.revision = 1, .keyspace = &keyspace, .hash = row.key.hash};
      if (row.entry) {
        effect.kind = KeyEffect::Kind::kPut;
        effect.entry = std::move(row.entry);
      } else {
        effect.kind = KeyEffect::Kind::kDelete;
        effect.entry = Entry::Make(row.key.bytes, /*value=*/{}, /*revision=*/0);
      }
      batch.Add(std::move(effect));
    }
    store_.ApplyKeyEffects(batch);
    return context_.ReportProgress(frame.payload_bytes);
  }

  absl::Status ReportHeaderDamage(const ImageOutline::KeyspaceFrames& frames,
                                  std::string_view fault, std::string_view loss) {
    const uint64_t offset = frames.header ? frames.header->offset : 0;
    return context_.ReportDamage(payloads_.path(), offset, fault, loss);
  }

  ImagePayloadReader payloads_;
  Store& store_;
  RecoveryContext& context_;
  std::map<uint64_t, Ref<Keyspace>> loaded_;  // By number.
};

absl::StatusOr<ClockReading> LoadClock(const ImageOutline& outline, const FrameReader& reader,
                                       RecoveryContext& context) {
  // Before format 3, the first frame is empty.
  if (!outline.start || outline.start->payload_bytes == 0) return ClockReading();

  ImagePayloadReader payloads(reader);
  COPPICE_ASSIGN_OR_RETURN(const auto payload, payloads.Read(*outline.start));
  Decoder in(payload.value_or(""));
  const ClockReading clock = GetClockReading(in);
  if (!in.ok()) {
    COPPICE_RETURN_IF_ERROR(context.ReportDamage(reader.path(), outline.start->offset,
                                                 "a record is damaged", "the time of the image"));
  }
  return clock;
}

}  // namespace

absl::StatusOr<LoadedImage> LoadImage(const File& file, Store& store, RecoveryContext& context) {
  COPPICE_ASSIGN_OR_RETURN(FrameReader reader,
                           FrameReader::Open(file, kImageMagic, kImageReadAheadBytes));
  COPPICE_ASSIGN_OR_RETURN(const ImageOutline outline, ImageOutline::Read(reader, context));

  KeyspaceLoader loader(reader, store, context);
  for (const auto& [number, frames] : outline.keyspaces) {
    COPPICE_RETURN_IF_ERROR(loader.Load(number, frames));
  }
  COPPICE_RETURN_IF_ERROR(LoadQueues(outline, reader, store.queues(), context));
  COPPICE_ASSIGN_OR_RETURN(const ClockReading clock, LoadClock(outline, reader, context));
  return LoadedImage{.revision = outline.revision.value_or(0), .clock = clock};
}

}  // namespace coppice
