#include "storage/disk/log/manifest.h"

#include <fmt/core.h>

#include <charconv>
#include <string_view>

#include "storage/base/status_macros.h"
#include "storage/disk/files/coding.h"
#include "storage/disk/files/frames.h"
#include "storage/disk/files/records.h"

namespace coppice {
namespace {

constexpr Magic kManifestMagic = "CopMnfst";
constexpr size_t kManifestReadAheadBytes = 4096;
constexpr uint32_t kFirstFormatWithClockAndLineages = 3;

void PutLineages(std::string& out, const Lineages& lineages) {
  for (const Lineages::Run& run : lineages.runs()) {
    PutNumber(out, run.first);
    PutNumber(out, run.lineage);
  }
}

// Reads to the end of the frame.
Lineages GetLineages(Decoder& in) {
  std::vector<Lineages::Run> runs;
  while (!in.done()) {
    const Revision first = in.Number();
    const Lineage lineage = in.Number();
    in.Require(runs.size() < Lineages::kMaxRuns);
    in.Require(runs.empty() || runs.back().first < first);
    runs.push_back({.first = first, .lineage = lineage});
  }
  return Lineages(std::move(runs));
}

void PutManifest(std::string& out, const Manifest& manifest) {
  PutNumber(out, manifest.checkpoint);
  PutNumber(out, manifest.first_segment);
  PutNumber(out, manifest.last_segment);
  PutNumber(out, manifest.synced_revision);
  PutClockReading(out, manifest.clock);
  PutLineages(out, manifest.lineages);
}

Manifest GetManifest(Decoder& in, uint32_t format) {
  Manifest manifest;
  manifest.checkpoint = in.Number();
  manifest.first_segment = in.Number();
  manifest.last_segment = in.Number();
  manifest.synced_revision = in.Number();
  if (format >= kFirstFormatWithClockAndLineages) {
    manifest.clock = GetClockReading(in);
    manifest.lineages = GetLineages(in);
  }
  in.Require(manifest.first_segment <= manifest.last_segment);
  return manifest;
}

std::string TemporaryManifestName() { return std::string(kManifestName) + kTemporarySuffix; }

}  // namespace

std::string SegmentName(uint64_t number) { return fmt::format("{:012}.log", number); }
std::string CheckpointName(Revision revision) { return fmt::format("{:020}.checkpoint", revision); }

absl::StatusOr<std::optional<Manifest>> Manifest::Read(Directory& directory) {
  COPPICE_ASSIGN_OR_RETURN(const auto file, directory.Open(kManifestName, Directory::Mode::kRead));
  COPPICE_ASSIGN_OR_RETURN(FrameReader reader,
                           FrameReader::Open(*file, kManifestMagic, kManifestReadAheadBytes));
  COPPICE_ASSIGN_OR_RETURN(const auto frame, reader.FrameAt(kPreambleBytes));
  if (!reader.has_valid_preamble() || !frame) return std::nullopt;
  COPPICE_ASSIGN_OR_RETURN(const auto payload, reader.Payload(*frame));
  if (!payload) return std::nullopt;

  Decoder in(*payload);
  Manifest manifest = GetManifest(in, reader.format());
  if (!in.ok()) return std::nullopt;
  return manifest;
}

absl::Status Manifest::Write(Directory& directory) const {
  std::string frame;
  BeginFrame(frame);
  PutManifest(frame, *this);
  SealFrame(frame, FrameLabel(), kNoSalt, /*offset=*/kPreambleBytes);

  const std::string temporary = TemporaryManifestName();
  COPPICE_ASSIGN_OR_RETURN(const auto file,
                           directory.Open(temporary, Directory::Mode::kCreateOrEmpty));
  COPPICE_RETURN_IF_ERROR(file->Write(0, Preamble(kManifestMagic, kNoSalt) + frame));
  COPPICE_RETURN_IF_ERROR(file->Sync());
  COPPICE_RETURN_IF_ERROR(directory.Rename(temporary, kManifestName));
  return directory.Sync();
}

absl::StatusOr<Listing> Listing::Of(const Directory& directory) {
  COPPICE_ASSIGN_OR_RETURN(const std::vector<std::string> names, directory.List());
  Listing listing;
  for (const std::string& name : names) {
    // A numbered file is ours only if the number that it starts with gives exactly its name again.
    uint64_t number = 0;
    std::from_chars(name.data(), name.data() + name.size(), number);

    if (name == kManifestName) {
      listing.has_manifest = true;
    } else if (name == kRestoreMarkerName) {
      listing.has_restore_marker = true;
      listing.temporaries.push_back(name);
    } else if (name == SegmentName(number)) {
      listing.segments.insert(number);
    } else if (name == CheckpointName(number)) {
      listing.checkpoints.insert(number);
    } else if (name == CheckpointName(number) + kTemporarySuffix ||
               name == TemporaryManifestName()) {
      listing.temporaries.push_back(name);
    }
  }
  return listing;
}

absl::Status RemoveObsoleteFiles(Directory& directory, const Manifest& manifest) {
  COPPICE_ASSIGN_OR_RETURN(const Listing listing, Listing::Of(directory));
  absl::Status status;
  for (const Revision revision : listing.checkpoints) {
    if (revision != manifest.checkpoint) status.Update(directory.Remove(CheckpointName(revision)));
  }
  for (const uint64_t number : listing.segments) {
    if (number < manifest.first_segment) status.Update(directory.Remove(SegmentName(number)));
  }
  return status;
}

absl::Status SharedManifest::Update(absl::FunctionRef<void(Manifest&)> change) {
  const std::lock_guard updating(update_mutex_);
  COPPICE_RETURN_IF_ERROR(failure_);

  Manifest next = Get();
  change(next);
  next.clock = read_clock_();

  absl::Status status = next.Write(directory_);
  if (absl::IsDataLoss(status)) failure_ = status;
  if (status.ok()) {
    const std::lock_guard lock(mutex_);
    manifest_ = std::move(next);
    written_.store(true);
  }
  return status;
}

}  // namespace coppice
