#include "storage/disk/recovery.h"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "storage/base/status_macros.h"
#include "storage/disk/checkpoint/checkpoint_file.h"
#include "storage/disk/checkpoint/image_loader.h"
#include "storage/disk/log/segment.h"

namespace coppice {
namespace {

using OnDamage = RecoveryContext::OnDamage;

absl::StatusOr<uint64_t> SizeOf(Directory& directory, const std::string& name) {
  COPPICE_ASSIGN_OR_RETURN(const auto file, directory.Open(name, Directory::Mode::kRead));
  return file->Size();
}

absl::Status WithAdvice(const absl::Status& status, std::string_view advice) {
  if (!absl::IsDataLoss(status)) return status;
  return absl::DataLossError(fmt::format("{}. {}", std::string(status.message()), advice));
}

// When salvaging, the files that are there stand in for a manifest that is not.
absl::StatusOr<Manifest> FindManifest(Directory& directory, const Listing& listing,
                                      RecoveryContext& context) {
  std::optional<Manifest> manifest;
  if (listing.has_manifest) {
    COPPICE_ASSIGN_OR_RETURN(manifest, Manifest::Read(directory));
  }
  std::string fault = listing.has_manifest ? "the file is damaged" : "the file is missing";
  // A segment that the manifest does not name yet has no batch.
  for (const uint64_t number : listing.segments) {
    if (!manifest || number <= manifest->last_segment) continue;
    COPPICE_ASSIGN_OR_RETURN(const uint64_t size, SizeOf(directory, SegmentName(number)));
    if (size <= kEmptySegmentBytes) continue;
    fault = "the file is older than " + SegmentName(number);
    manifest.reset();
  }
  if (manifest) return *manifest;

  COPPICE_RETURN_IF_ERROR(context.Damage(directory.PathOf(kManifestName), 0, fault,
                                         "the check that no segment is missing at the end"));
  Manifest guess;
  if (!listing.checkpoints.empty()) guess.checkpoint = *listing.checkpoints.rbegin();
  guess.first_segment = listing.segments.empty() ? 1 : *listing.segments.begin();
  guess.last_segment = listing.segments.empty() ? 0 : *listing.segments.rbegin();
  return guess;
}

absl::Status LoadCheckpoint(Directory& directory, const Listing& listing, Recovered& recovered,
                            RecoveryContext& context) {
  const Revision revision = recovered.manifest.checkpoint;
  if (revision == 0) return absl::OkStatus();
  const std::string name = CheckpointName(revision);
  if (!listing.checkpoints.contains(revision)) {
    return context.Damage(directory.PathOf(name), 0, "the file is missing",
                          fmt::format("all that was written up to revision {}", revision));
  }
  COPPICE_ASSIGN_OR_RETURN(const auto file, directory.Open(name, Directory::Mode::kRead));
  COPPICE_ASSIGN_OR_RETURN(recovered.checkpoint_bytes, file->Size());
  context.ExpectBytes(recovered.checkpoint_bytes);
  COPPICE_ASSIGN_OR_RETURN(const LoadedImage found, LoadImage(*file, *recovered.store, context));
  if (found.clock.time > recovered.clock.time) recovered.clock = found.clock;
  if (found.revision == revision) return absl::OkStatus();
  return context.Damage(file->path(), kPreambleBytes,
                        fmt::format("the file holds revision {}", found.revision),
                        fmt::format("the writes from there to revision {}", revision));
}

absl::StatusOr<Recovered> Read(Directory& directory, size_t watch_history,
                               RecoveryContext& context) {
  COPPICE_ASSIGN_OR_RETURN(const bool holds_data, HoldsData(directory));
  if (!holds_data) return absl::NotFoundError(directory.path() + " holds no Coppice data");
  COPPICE_ASSIGN_OR_RETURN(const Listing listing, Listing::Of(directory));
  Recovered recovered{std::make_unique<Store>(context.scheduler)};
  COPPICE_ASSIGN_OR_RETURN(recovered.manifest, FindManifest(directory, listing, context));
  recovered.clock = recovered.manifest.clock;
  recovered.store->feed().KeepUpTo(watch_history);
  for (const uint64_t number : listing.segments) {
    if (number < recovered.manifest.first_segment) continue;
    COPPICE_ASSIGN_OR_RETURN(const uint64_t size, SizeOf(directory, SegmentName(number)));
    context.ExpectBytes(size);
  }
  COPPICE_RETURN_IF_ERROR(LoadCheckpoint(directory, listing, recovered, context));
  COPPICE_ASSIGN_OR_RETURN(
      recovered.log, ReplayLog(directory, recovered.manifest, listing.segments, *recovered.store,
                               recovered.manifest.checkpoint, context));
  recovered.revision = recovered.log.revision;
  recovered.clock.time = std::max(recovered.clock.time, recovered.log.time);
  recovered.store->ResetTotals();
  return recovered;
}

// Makes `data` the directory's whole contents, with a lineage of their own. The manifest comes
// last, and is the switch.
absl::StatusOr<Manifest> Install(const Recovered& data, uint64_t segment, Directory& directory,
                                 const std::stop_token& stop) {
  if (data.revision != 0) {
    Image image = ImageOf(*data.store, data.revision, data.clock);
    image.queues = data.store->queues().Freeze();
    COPPICE_RETURN_IF_ERROR(WriteCheckpoint(std::move(image), directory, stop).status());
  }
  COPPICE_RETURN_IF_ERROR(Segment::Create(directory, segment, data.revision).status());
  Manifest manifest{.checkpoint = data.revision,
                    .first_segment = segment,
                    .last_segment = segment,
                    .synced_revision = data.revision,
                    .clock = data.clock,
                    .lineages = Lineages::Fresh()};
  COPPICE_RETURN_IF_ERROR(manifest.Write(directory));
  return manifest;
}

}  // namespace

absl::StatusOr<bool> HoldsData(Directory& directory) {
  COPPICE_ASSIGN_OR_RETURN(const Listing listing, Listing::Of(directory));
  if (listing.has_manifest || listing.has_restore_marker) return listing.has_manifest;
  if (!listing.checkpoints.empty()) return true;
  if (listing.segments != std::set<uint64_t>{1}) return !listing.segments.empty();
  // A crash during the very first start can leave just this.
  COPPICE_ASSIGN_OR_RETURN(const uint64_t size, SizeOf(directory, SegmentName(1)));
  return size > kEmptySegmentBytes;
}

absl::Status InitializeDirectory(Directory& directory) {
  COPPICE_ASSIGN_OR_RETURN(const Listing listing, Listing::Of(directory));
  if (listing.has_restore_marker) {
    return absl::FailedPreconditionError(fmt::format(
        "a restore into {} did not finish; give --restore again, or empty the directory",
        directory.path()));
  }
  return Install(Recovered(), 1, directory, {}).status();
}

absl::StatusOr<Recovered> ReadDirectory(Directory& directory, const RecoveryOptions& options) {
  RecoveryContext context(options.scheduler, options.report, options.stop, OnDamage::kRefuse);
  absl::StatusOr<Recovered> recovered = Read(directory, options.watch_history, context);
  if (recovered.ok()) return recovered;
  return WithAdvice(
      recovered.status(),
      "Nothing was changed. Put the file back if you have a good copy, start from a "
      "backup with --restore and a new --data-dir, or salvage the rest with --repair");
}

absl::StatusOr<Recovered> ReadBackup(const File& backup, const RecoveryOptions& options) {
  RecoveryContext context(options.scheduler, options.report, options.stop, OnDamage::kRefuse);
  COPPICE_ASSIGN_OR_RETURN(const uint64_t size, backup.Size());
  context.ExpectBytes(size);
  auto store = std::make_unique<Store>(options.scheduler);
  const absl::StatusOr<LoadedImage> image = LoadImage(backup, *store, context);
  if (!image.ok()) return WithAdvice(image.status(), "Nothing was restored; use another backup");
  store->ResetTotals();
  return Recovered{std::move(store), image->revision, image->clock};
}

absl::Status RestoreDirectory(const File& backup, Directory& directory,
                              const RecoveryOptions& options) {
  COPPICE_ASSIGN_OR_RETURN(const bool holds_data, HoldsData(directory));
  if (holds_data) {
    return absl::FailedPreconditionError(
        fmt::format("{} holds data already, which a restore never overwrites; choose a new "
                    "--data-dir, or leave out --restore to serve that data",
                    directory.path()));
  }
  COPPICE_ASSIGN_OR_RETURN(const Recovered restored, ReadBackup(backup, options));
  COPPICE_RETURN_IF_ERROR(
      directory.Open(kRestoreMarkerName, Directory::Mode::kCreateOrEmpty).status());
  COPPICE_RETURN_IF_ERROR(directory.Sync());
  return Install(restored, 1, directory, options.stop).status();
}

absl::StatusOr<Repair> RepairDirectory(Directory& directory, const RecoveryOptions& options) {
  RecoveryContext context(options.scheduler, options.report, options.stop, OnDamage::kSalvage);
  COPPICE_ASSIGN_OR_RETURN(Recovered salvaged, Read(directory, options.watch_history, context));
  Repair repair{context.losses()};
  if (repair.losses.empty()) return repair;

  COPPICE_ASSIGN_OR_RETURN(const Listing listing, Listing::Of(directory));
  std::vector<std::string> names;
  if (listing.has_manifest) names.emplace_back(kManifestName);
  for (const Revision revision : listing.checkpoints) names.push_back(CheckpointName(revision));
  for (const uint64_t number : listing.segments) names.push_back(SegmentName(number));
  COPPICE_ASSIGN_OR_RETURN(repair.originals, directory.Preserve(names));

  // The repair is a revision of its own, so its files have new names.
  ++salvaged.revision;
  const uint64_t last_segment = std::max(salvaged.manifest.last_segment,
                                         listing.segments.empty() ? 0 : *listing.segments.rbegin());
  COPPICE_ASSIGN_OR_RETURN(const Manifest manifest,
                           Install(salvaged, last_segment + 1, directory, options.stop));
  // The next start removes whatever this cannot.
  RemoveObsoleteFiles(directory, manifest).IgnoreError();
  return repair;
}

}  // namespace coppice
