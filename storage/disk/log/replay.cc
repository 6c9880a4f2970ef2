#include "storage/disk/log/replay.h"

#include <fmt/core.h>

#include <algorithm>
#include <memory>
#include <optional>
#include <string>
#include <utility>

#include "storage/base/status_macros.h"
#include "storage/disk/files/frames.h"
#include "storage/disk/log/batch_codec.h"
#include "storage/disk/log/queue_replay.h"
#include "storage/disk/log/segment.h"

namespace coppice {
namespace {

constexpr size_t kReadAheadBytes = 1 << 20;
// Small frames are gathered, so that they too are applied in parallel.
constexpr size_t kGatheredEffects = 16384;
constexpr size_t kGatheredBytes = 16 << 20;

struct Place {
  std::string path;
  uint64_t offset = 0;
};

class Replay {
 public:
  Replay(Store& store, Revision revision, RecoveryContext& context)
      : store_(store), context_(context), gathered_(std::make_unique<Batch>(revision)) {}

  absl::Status ReadSegment(const File& file, bool is_last, LogEnd& end) {
    COPPICE_ASSIGN_OR_RETURN(FrameReader reader,
                             FrameReader::Open(file, kSegmentMagic, kReadAheadBytes));
    if (!reader.has_valid_preamble()) NoteFault({file.path(), 0}, "the file's header is damaged");
    uint64_t offset = kPreambleBytes;
    uint64_t reported = 0;
    // Every segment has its first frame.
    while (offset < reader.size() || offset == kPreambleBytes) {
      COPPICE_ASSIGN_OR_RETURN(const std::optional<uint64_t> next, ReadFrame(reader, offset));
      if (next) {
        offset = *next;
      } else {
        COPPICE_ASSIGN_OR_RETURN(const bool synced, WasSynced(reader, offset));
        if (is_last && !synced) break;
        NoteFault({file.path(), offset}, "a record is damaged or cut short");
        COPPICE_ASSIGN_OR_RETURN(const auto resumed, reader.FindFrame(offset + 1));
        offset = resumed ? resumed->offset : std::max(reader.size(), offset + 1);
      }
      if (offset - reported >= kReadAheadBytes) {
        COPPICE_RETURN_IF_ERROR(context_.Progress(offset - std::exchange(reported, offset)));
      }
    }
    end.time = latest_time_;
    end.salt = reader.salt();
    end.format = reader.format();
    end.offset = offset;
    end.torn_bytes = reader.size() - std::min(offset, reader.size());
    end.total_bytes += offset;
    return context_.Progress(offset - reported);
  }

  // What a fault has cost shows only when the log resumes, or ends.
  void NoteFault(Place place, std::string description) {
    if (!fault_) fault_ = {std::move(place), std::move(description)};
  }

  // The log must reach `synced`.
  absl::StatusOr<Revision> Finish(Revision synced, const Place& end) {
    if (fault_) {
      COPPICE_RETURN_IF_ERROR(
          context_.Damage(fault_->first.path, fault_->first.offset, fault_->second,
                          fmt::format("all writes after revision {}; there were {} or more",
                                      revision(), synced - std::min(synced, revision()))));
    } else if (revision() < synced) {
      COPPICE_RETURN_IF_ERROR(context_.Damage(
          end.path, end.offset, "a record is damaged or cut short", LostUpTo(synced)));
    }
    Flush(std::max(revision(), synced));
    return revision();
  }

 private:
  Revision revision() const { return gathered_->revision(); }

  std::string LostUpTo(Revision last) const {
    if (last <= revision()) return "no writes";
    return fmt::format("the writes of revisions {} to {}", revision() + 1, last);
  }

  static absl::StatusOr<bool> WasSynced(FrameReader& reader, uint64_t offset) {
    if (offset < kEmptySegmentBytes) return true;
    for (uint64_t from = offset + 1;;) {
      COPPICE_ASSIGN_OR_RETURN(const std::optional<Frame> later, reader.FindFrame(from));
      if (!later || later->label.tag > offset) return later.has_value();
      from = later->end();
    }
  }

  // Returns the frame's end, or nothing if it does not verify.
  absl::StatusOr<std::optional<uint64_t>> ReadFrame(FrameReader& reader, uint64_t offset) {
    COPPICE_ASSIGN_OR_RETURN(const std::optional<Frame> frame, reader.FrameAt(offset));
    if (!frame) return std::nullopt;
    COPPICE_ASSIGN_OR_RETURN(const std::optional<std::string_view> payload, reader.Payload(*frame));
    if (!payload) return std::nullopt;

    const Revision base = frame->label.mark;
    if (base > revision()) {
      NoteFault(here_.path.empty() ? Place{reader.path(), offset} : Place{here_.path, here_end_},
                "records are missing");
    }
    if (here_.path != reader.path()) here_.path = reader.path();
    here_.offset = offset;
    here_end_ = frame->end();
    if (!logged_.Decode(*payload, base)) {
      NoteFault(here_, "a record is malformed");
      return frame->end();
    }
    if (last_logged_ > base) NoteFault(here_, "the log goes back to an earlier revision");
    last_logged_ = logged_.revision;
    latest_time_ = std::max(latest_time_, logged_.time);
    if (const auto fault = std::exchange(fault_, std::nullopt)) {
      COPPICE_RETURN_IF_ERROR(
          context_.Damage(fault->first.path, fault->first.offset, fault->second, LostUpTo(base)));
      Flush(std::max(revision(), base));
    }
    COPPICE_RETURN_IF_ERROR(Gather());
    return frame->end();
  }

  // Effects that the checkpoint has already are left out.
  absl::Status Gather() {
    const Revision known = revision();
    std::string_view name;
    Keyspace* keyspace = nullptr;
    for (LoggedBatch::Key& key : logged_.keys) {
      if (key.effect.revision <= known) continue;
      if (std::exchange(name, key.keyspace) != key.keyspace) {
        COPPICE_ASSIGN_OR_RETURN(keyspace, Resolve(name));
      }
      key.effect.keyspace = keyspace;
      gathered_->Add(std::move(key.effect));
    }
    if (logged_.keyspace_effect && logged_.revision > known) {
      const KeyspaceEffect& effect = *logged_.keyspace_effect;
      const bool installs = effect.kind == KeyspaceEffect::Kind::kInstall;
      if (const std::string& used = installs ? effect.copy_of : effect.info.name; !used.empty()) {
        COPPICE_RETURN_IF_ERROR(Resolve(used).status());
      }
      gathered_->SkipTo(logged_.revision - 1);
      gathered_->Close(effect);
    }
    gathered_->SkipTo(std::max(known, logged_.revision));
    COPPICE_RETURN_IF_ERROR(ReplayQueueChanges(
        logged_, known, store_.queues(), [&](std::string_view fault, std::string_view loss) {
          return context_.Damage(here_.path, here_.offset, fault, loss);
        }));
    if (gathered_->keyspace_effect() || gathered_->key_effects().size() >= kGatheredEffects ||
        gathered_->bytes() >= kGatheredBytes) {
      Flush(revision());
    }
    return absl::OkStatus();
  }

  absl::StatusOr<Keyspace*> Resolve(std::string_view name) {
    if (Keyspace* keyspace = store_.Find(name, epoch::Guard())) return keyspace;
    COPPICE_RETURN_IF_ERROR(context_.Damage(here_.path, here_.offset,
                                            fmt::format("the keyspace \"{}\" is unknown", name),
                                            "what it held before this record"));
    return &store_.Install({.name = std::string(name), .created_revision = revision()},
                           Contents::Empty());
  }

  void Flush(Revision next_base) {
    store_.ApplyKeyEffects(*gathered_);
    store_.ApplyClosingEffect(*gathered_);
    gathered_ = std::make_unique<Batch>(next_base);
  }

  Store& store_;
  RecoveryContext& context_;
  std::unique_ptr<Batch> gathered_;
  LoggedBatch logged_;
  Revision last_logged_ = 0;
  Time latest_time_;
  Place here_;  // Of the last frame that verified.
  uint64_t here_end_ = 0;
  std::optional<std::pair<Place, std::string>> fault_;
};

}  // namespace

absl::StatusOr<LogEnd> ReplayLog(Directory& directory, const Manifest& manifest,
                                 const std::set<uint64_t>& present, Store& store, Revision revision,
                                 RecoveryContext& context) {
  Replay replay(store, revision, context);
  LogEnd end;
  const auto path_of = [&](uint64_t number) { return directory.PathOf(SegmentName(number)); };
  uint64_t expected = manifest.first_segment;
  for (const uint64_t number : present) {
    if (number < manifest.first_segment || number > manifest.last_segment) continue;
    if (number != expected) replay.NoteFault({path_of(expected)}, "the file is missing");
    expected = number + 1;
    COPPICE_ASSIGN_OR_RETURN(const auto file,
                             directory.Open(SegmentName(number), Directory::Mode::kRead));
    COPPICE_RETURN_IF_ERROR(replay.ReadSegment(*file, number == manifest.last_segment, end));
  }
  if (expected <= manifest.last_segment)
    replay.NoteFault({path_of(expected)}, "the file is missing");
  COPPICE_ASSIGN_OR_RETURN(
      end.revision,
      replay.Finish(manifest.synced_revision, {path_of(manifest.last_segment), end.offset}));
  return end;
}

}  // namespace coppice
