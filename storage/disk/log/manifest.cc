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

Lineages GetLineages(Decoder& in) {
  std::vector<Lineages::Run> runs;
  while (!in.done()) {
    const Lineages::Run run{in.Number(), in.Number()};
    in.Require(runs.size() < Lineages::kMaxRuns && (runs.empty() || runs.back().first < run.first));
    runs.push_back(run);
  }
  return Lineages(std::move(runs));
}

}  // namespace

std::string SegmentName(uint64_t number) { return fmt::format("{:012}.log", number); }
std::string CheckpointName(Revision revision) { return fmt::format("{:020}.checkpoint", revision); }

absl::StatusOr<std::optional<Manifest>> Manifest::Read(Directory& directory) {
  COPPICE_ASSIGN_OR_RETURN(const auto file, directory.Open(kManifestName, Directory::Mode::kRead));
  COPPICE_ASSIGN_OR_RETURN(FrameReader reader, FrameReader::Open(*file, kManifestMagic, 4096));
  COPPICE_ASSIGN_OR_RETURN(const auto frame, reader.FrameAt(kPreambleBytes));
  if (!reader.has_valid_preamble() || !frame) return std::nullopt;
  COPPICE_ASSIGN_OR_RETURN(const auto payload, reader.Payload(*frame));
  Decoder in(payload.value_or(""));
  Manifest manifest{in.Number(), in.Number(), in.Number(), in.Number()};
  if (reader.format() >= 3) {
    manifest.clock = GetClockReading(in);
    manifest.lineages = GetLineages(in);
  }
  if (!in.ok() || manifest.first_segment > manifest.last_segment) return std::nullopt;
  return manifest;
}

absl::Status Manifest::Write(Directory& directory) const {
  std::string frame;
  BeginFrame(frame);
  for (const uint64_t field : {checkpoint, first_segment, last_segment, synced_revision}) {
    PutNumber(frame, field);
  }
  PutClockReading(frame, clock);
  for (const Lineages::Run& run : lineages.runs()) {
    PutNumber(frame, run.first);
    PutNumber(frame, run.lineage);
  }
  SealFrame(frame, {}, 0, kPreambleBytes);

  const std::string temporary = std::string(kManifestName) + kTemporarySuffix;
  COPPICE_ASSIGN_OR_RETURN(const auto file,
                           directory.Open(temporary, Directory::Mode::kCreateOrEmpty));
  COPPICE_RETURN_IF_ERROR(file->Write(0, Preamble(kManifestMagic, 0) + frame));
  COPPICE_RETURN_IF_ERROR(file->Sync());
  COPPICE_RETURN_IF_ERROR(directory.Rename(temporary, kManifestName));
  return directory.Sync();
}

absl::StatusOr<Listing> Listing::Of(const Directory& directory) {
  COPPICE_ASSIGN_OR_RETURN(const std::vector<std::string> names, directory.List());
  Listing listing;
  for (const std::string& name : names) {
    uint64_t number = 0;
    std::from_chars(name.data(), name.data() + name.size(), number);
    if (name == kManifestName) listing.has_manifest = true;
    if (name == kRestoreMarkerName) listing.has_restore_marker = true;
    if (name == SegmentName(number)) listing.segments.insert(number);
    if (name == CheckpointName(number)) listing.checkpoints.insert(number);
    if (name == kRestoreMarkerName || name == CheckpointName(number) + kTemporarySuffix ||
        name == std::string(kManifestName) + kTemporarySuffix) {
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
