#include "storage/disk/recovery.h"

#include <fmt/core.h>

#include <algorithm>
#include <string_view>
#include <utility>

#include "storage/base/status_macros.h"
#include "storage/disk/checkpoint/checkpoint_file.h"
#include "storage/disk/checkpoint/image_loader.h"
#include "storage/disk/files/recovery_context.h"
#include "storage/disk/log/segment.h"

namespace coppice {
namespace {

using OnDamage = RecoveryContext::OnDamage;

absl::StatusOr<uint64_t> SizeOf(Directory& directory, const std::string& name) {
  COPPICE_ASSIGN_OR_RETURN(const auto file, directory.Open(name, Directory::Mode::kRead));
  return file->Size();
}

// Whether the segment is larger than a new one. `number` must exist.
absl::StatusOr<bool> SegmentHasBatches(Directory& directory, uint64_t number) {
  COPPICE_ASSIGN_OR_RETURN(const uint64_t size, SizeOf(directory, SegmentName(number)));
  return size > kEmptySegmentBytes;
}

// 0 if there are no segments.
uint64_t LastSegmentOf(const Listing& listing) {
  return listing.segments.empty() ? 0 : *listing.segments.rbegin();
}

// Adds the ways out to the message of DATA_LOSS. Any other status stays as it is.
absl::Status WithAdvice(const absl::Status& status, std::string_view advice) {
  if (!absl::IsDataLoss(status)) return status;
  return absl::DataLossError(fmt::format("{}. {}", std::string(status.message()), advice));
}

// A segment takes no batch until the manifest names it. So one that has batches but comes after the
// manifest's last shows that the manifest is out of date. Returns the first such segment.
absl::StatusOr<std::optional<uint64_t>> FindSegmentNewerThan(const Manifest& manifest,
                                                             Directory& directory,
                                                             const Listing& listing) {
  for (const uint64_t number : listing.segments) {
    if (number <= manifest.last_segment) continue;
    COPPICE_ASSIGN_OR_RETURN(const bool has_batches, SegmentHasBatches(directory, number));
    if (has_batches) return number;
  }
  return std::nullopt;
}

// Reports that the manifest is of no use. When salvaging, it returns one that names the newest
// checkpoint and all segments that are there.
absl::StatusOr<Manifest> SalvageManifest(std::string_view fault, const Directory& directory,
                                         const Listing& listing, RecoveryContext& context) {
  COPPICE_RETURN_IF_ERROR(context.ReportDamage(directory.PathOf(kManifestName), /*offset=*/0, fault,
                                               "the check that no segment is missing at the end"));
  Manifest guess;
  if (!listing.checkpoints.empty()) guess.checkpoint = *listing.checkpoints.rbegin();
  if (!listing.segments.empty()) guess.first_segment = *listing.segments.begin();
  // Without segments, this is below the first, so that none is looked for.
  guess.last_segment = LastSegmentOf(listing);
  return guess;
}

absl::StatusOr<Manifest> LoadManifest(Directory& directory, const Listing& listing,
                                      RecoveryContext& context) {
  if (!listing.has_manifest) {
    return SalvageManifest("the file is missing", directory, listing, context);
  }

  COPPICE_ASSIGN_OR_RETURN(const std::optional<Manifest> manifest, Manifest::Read(directory));
  if (!manifest) return SalvageManifest("the file is damaged", directory, listing, context);

  COPPICE_ASSIGN_OR_RETURN(const std::optional<uint64_t> newer_segment,
                           FindSegmentNewerThan(*manifest, directory, listing));
  if (newer_segment) {
    return SalvageManifest("the file is older than " + SegmentName(*newer_segment), directory,
                           listing, context);
  }
  return *manifest;
}

// Adds the size of the log to the total that progress is measured against.
absl::Status ExpectLogBytes(Directory& directory, const Listing& listing, const Manifest& manifest,
                            RecoveryContext& context) {
  for (const uint64_t number : listing.segments) {
    if (number < manifest.first_segment) continue;
    COPPICE_ASSIGN_OR_RETURN(const uint64_t size, SizeOf(directory, SegmentName(number)));
    context.ExpectBytes(size);
  }
  return absl::OkStatus();
}

// Loads the checkpoint that `recovered.manifest` names, if any, into `recovered`.
absl::Status LoadCheckpoint(Directory& directory, const Listing& listing, Recovered& recovered,
                            RecoveryContext& context) {
  const Revision revision = recovered.manifest.checkpoint;
  if (revision == 0) return absl::OkStatus();
  const std::string name = CheckpointName(revision);
  if (!listing.checkpoints.contains(revision)) {
    return context.ReportDamage(directory.PathOf(name), /*offset=*/0, "the file is missing",
                                fmt::format("all that was written up to revision {}", revision));
  }

  COPPICE_ASSIGN_OR_RETURN(const auto file, directory.Open(name, Directory::Mode::kRead));
  COPPICE_ASSIGN_OR_RETURN(recovered.checkpoint_bytes, file->Size());
  context.ExpectBytes(recovered.checkpoint_bytes);
  COPPICE_ASSIGN_OR_RETURN(const LoadedImage image, LoadImage(*file, *recovered.store, context));
  if (image.clock.time > recovered.clock.time) recovered.clock = image.clock;

  if (image.revision != revision) {
    return context.ReportDamage(file->path(), kPreambleBytes,
                                fmt::format("the file holds revision {}", image.revision),
                                fmt::format("the writes from there to revision {}", revision));
  }
  return absl::OkStatus();
}

// Reads the manifest, the checkpoint and the log into a new store. It changes no file.
absl::StatusOr<Recovered> RebuildStore(Directory& directory, size_t watch_history,
                                       RecoveryContext& context) {
  COPPICE_ASSIGN_OR_RETURN(const bool holds_data, HoldsData(directory));
  if (!holds_data) return absl::NotFoundError(directory.path() + " holds no Coppice data");
  COPPICE_ASSIGN_OR_RETURN(const Listing listing, Listing::Of(directory));

  Recovered recovered{.store = std::make_unique<Store>(context.scheduler())};
  COPPICE_ASSIGN_OR_RETURN(recovered.manifest, LoadManifest(directory, listing, context));
  recovered.clock = recovered.manifest.clock;
  recovered.store->feed().KeepUpTo(watch_history);

  COPPICE_RETURN_IF_ERROR(ExpectLogBytes(directory, listing, recovered.manifest, context));
  COPPICE_RETURN_IF_ERROR(LoadCheckpoint(directory, listing, recovered, context));
  COPPICE_ASSIGN_OR_RETURN(
      recovered.log, ReplayLog(directory, recovered.manifest, listing.segments, *recovered.store,
                               recovered.manifest.checkpoint, context));

  recovered.revision = recovered.log.revision;
  recovered.clock.time = std::max(recovered.clock.time, recovered.log.time);
  // What was replayed does not count among the writes of this run.
  recovered.store->ResetTotals();
  return recovered;
}

// Makes `data` the directory's whole contents, with a lineage of their own: a checkpoint, unless
// the data is at revision 0, and an empty segment with the given number. The manifest is written
// last, so the new files are not in use until they are all durable.
absl::StatusOr<Manifest> WriteFreshFiles(const Recovered& data, uint64_t segment,
                                         Directory& directory, const std::stop_token& stop) {
  if (data.revision != 0) {
    Image image = ImageWithoutQueues(*data.store, data.revision, data.clock);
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

std::vector<std::string> NamesOfDataFiles(const Listing& listing) {
  std::vector<std::string> names;
  if (listing.has_manifest) names.emplace_back(kManifestName);
  for (const Revision revision : listing.checkpoints) names.push_back(CheckpointName(revision));
  for (const uint64_t number : listing.segments) names.push_back(SegmentName(number));
  return names;
}

}  // namespace

absl::StatusOr<bool> HoldsData(Directory& directory) {
  COPPICE_ASSIGN_OR_RETURN(const Listing listing, Listing::Of(directory));
  if (listing.has_manifest) return true;
  // Whatever else is there was left by a restore that did not finish.
  if (listing.has_restore_marker) return false;
  if (!listing.checkpoints.empty()) return true;
  if (listing.segments.empty()) return false;

  // A crash during the very first start can leave the first segment, empty, and nothing else.
  const bool has_only_first_segment =
      listing.segments.size() == 1 && listing.segments.contains(kFirstSegmentNumber);
  if (has_only_first_segment) return SegmentHasBatches(directory, kFirstSegmentNumber);
  return true;
}

absl::Status InitializeDirectory(Directory& directory) {
  COPPICE_ASSIGN_OR_RETURN(const Listing listing, Listing::Of(directory));
  if (listing.has_restore_marker) {
    return absl::FailedPreconditionError(fmt::format(
        "a restore into {} did not finish; give --restore again, or empty the directory",
        directory.path()));
  }
  return WriteFreshFiles(Recovered(), kFirstSegmentNumber, directory, std::stop_token()).status();
}

absl::StatusOr<Recovered> ReadDirectory(Directory& directory, const RecoveryOptions& options) {
  RecoveryContext context(options.scheduler, options.report, options.stop, OnDamage::kRefuse);
  absl::StatusOr<Recovered> recovered = RebuildStore(directory, options.watch_history, context);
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
  return Recovered{.store = std::move(store), .revision = image->revision, .clock = image->clock};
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

  // The marker is durable before any data is written, so that a crash cannot leave files that pass
  // for a damaged database. The next start removes it.
  COPPICE_RETURN_IF_ERROR(
      directory.Open(kRestoreMarkerName, Directory::Mode::kCreateOrEmpty).status());
  COPPICE_RETURN_IF_ERROR(directory.Sync());
  return WriteFreshFiles(restored, kFirstSegmentNumber, directory, options.stop).status();
}

absl::StatusOr<Repair> RepairDirectory(Directory& directory, const RecoveryOptions& options) {
  RecoveryContext context(options.scheduler, options.report, options.stop, OnDamage::kSalvage);
  COPPICE_ASSIGN_OR_RETURN(Recovered salvaged,
                           RebuildStore(directory, options.watch_history, context));
  Repair repair{.losses = context.losses()};
  if (repair.losses.empty()) return repair;

  COPPICE_ASSIGN_OR_RETURN(const Listing listing, Listing::Of(directory));
  COPPICE_ASSIGN_OR_RETURN(repair.originals, directory.Preserve(NamesOfDataFiles(listing)));

  // The repair is a revision of its own, so its files have new names.
  ++salvaged.revision;
  const uint64_t last_segment = std::max(salvaged.manifest.last_segment, LastSegmentOf(listing));
  COPPICE_ASSIGN_OR_RETURN(const Manifest manifest,
                           WriteFreshFiles(salvaged, last_segment + 1, directory, options.stop));

  // The next start removes whatever this cannot.
  RemoveObsoleteFiles(directory, manifest).IgnoreError();
  return repair;
}

}  // namespace coppice
