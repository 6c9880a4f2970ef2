#include "storage/durable_database.h"

#include <fmt/core.h>

#include <algorithm>
#include <future>
#include <utility>

#include "storage/base/status_macros.h"

namespace coppice {
namespace {

// A shorter log is replayed in a few milliseconds.
constexpr uint64_t kMinLogBytesForFinalCheckpoint = 1 << 20;

// Opens the last segment for writing, and cuts a torn write off its end. This takes no room on the
// disk, so a server starts on a full one.
absl::StatusOr<Segment> ResumeLog(Directory& directory, const Recovered& recovered) {
  const LogEnd& end = recovered.log;
  Segment last{.number = recovered.manifest.last_segment,
               .salt = end.salt,
               .end = end.offset,
               .synced_bytes = end.offset,
               .revision = end.revision,
               .format = end.format};
  COPPICE_ASSIGN_OR_RETURN(last.file,
                           directory.Open(SegmentName(last.number), Directory::Mode::kUpdate));
  if (end.torn_bytes > 0) COPPICE_RETURN_IF_ERROR(last.file->Truncate(end.offset));

  // What a killed server left in the cache is about to be seen, so it must be durable now.
  COPPICE_RETURN_IF_ERROR(last.file->Sync());
  COPPICE_RETURN_IF_ERROR(directory.Sync());
  return last;
}

// Removes the files that a crash has left unfinished, and those that the manifest does not need.
absl::Status RemoveLeftovers(Directory& directory, const Manifest& manifest) {
  COPPICE_ASSIGN_OR_RETURN(const Listing listing, Listing::Of(directory));
  for (const std::string& name : listing.temporaries) {
    COPPICE_RETURN_IF_ERROR(directory.Remove(name));
  }
  return RemoveObsoleteFiles(directory, manifest);
}

// Makes the clock go on from the last run's reading, and warns if the system's clock has jumped
// since.
void ResumeClock(SteadyClock& clock, ClockReading last, const Reporter& report) {
  clock.Resume(last);
  const std::chrono::duration<double> jump = clock.wall_offset().ahead - last.wall_offset.ahead;
  if (jump == jump.zero()) return;
  report(Severity::kWarning,
         fmt::format("the system's clock seems to have jumped by {:+.1f} s while the server was "
                     "down; expiry, delays and leases keep their lengths",
                     jump.count()));
}

}  // namespace

absl::StatusOr<std::unique_ptr<DurableDatabase>> DurableDatabase::Open(
    Directory& directory, const RecoveryOptions& recovery, const Options& options) {
  const auto began = std::chrono::steady_clock::now();
  COPPICE_ASSIGN_OR_RETURN(const bool holds_data, HoldsData(directory));
  if (!holds_data) COPPICE_RETURN_IF_ERROR(InitializeDirectory(directory));
  COPPICE_ASSIGN_OR_RETURN(Recovered recovered, ReadDirectory(directory, recovery));
  COPPICE_ASSIGN_OR_RETURN(Segment last, ResumeLog(directory, recovered));
  COPPICE_RETURN_IF_ERROR(RemoveLeftovers(directory, recovered.manifest));

  if (recovered.log.torn_bytes > 0) {
    recovery.report(Severity::kWarning,
                    fmt::format("{}, offset {}: removed {} bytes of a write that a crash cut short",
                                last.file->path(), last.end, recovered.log.torn_bytes));
  }
  const std::chrono::duration<double> elapsed = std::chrono::steady_clock::now() - began;
  if (holds_data) {
    recovery.report(Severity::kInfo,
                    fmt::format("recovered revision {} from {} in {:.2f} s", recovered.revision,
                                directory.path(), elapsed.count()));
  } else {
    recovery.report(Severity::kInfo, fmt::format("made a new database in {}", directory.path()));
  }

  if (options.steady_clock != nullptr) {
    ResumeClock(*options.steady_clock, recovered.clock, recovery.report);
  }
  // The revisions of this run get a lineage of their own. The log saves it before its first batch.
  recovered.manifest.lineages = recovered.manifest.lineages.WithNewRun(recovered.revision + 1);
  return std::unique_ptr<DurableDatabase>(new DurableDatabase(
      directory, std::move(recovered), std::move(last), recovery.report, options));
}

DurableDatabase::DurableDatabase(Directory& directory, Recovered recovered, Segment last,
                                 const Reporter& report, const Options& options)
    : options_(options),
      report_(report),
      lineages_(recovered.manifest.lineages),
      manifest_(directory, recovered.manifest, [this] { return ReadClock(); }),
      log_(new FileLog(directory, manifest_, std::move(last), options.log, report)),
      database_(std::move(recovered.store), recovered.revision, options.database,
                std::unique_ptr<Log>(log_)),
      disk_space_(directory, *log_, checkpointer_, report),
      checkpointer_({.runner = database_,
                     .erased_key_bytes = [this] { return database_.erased_key_bytes(); },
                     .log = *log_,
                     .directory = directory,
                     .manifest = manifest_,
                     .report = report,
                     .before_checkpoint = [this] { disk_space_.BeforeCheckpoint(); },
                     .after_checkpoint = [this] { disk_space_.AfterCheckpoint(); }},
                    recovered.checkpoint_bytes, recovered.log.total_bytes) {
  database_.set_log_space(&disk_space_);
}

DurableDatabase::~DurableDatabase() {
  // Operations may be waiting for a checkpoint, so they must end before the checkpointer stops.
  database_.Quiesce();
  checkpointer_.Stop();
  database_.set_log_space(nullptr);
}

ClockReading DurableDatabase::ReadClock() const {
  if (options_.steady_clock != nullptr) return options_.steady_clock->Read();
  return {.time = options_.database.clock()};
}

void DurableDatabase::Tick() {
  checkpointer_.RequestIfDue(options_.checkpoint_after_bytes);
  disk_space_.Tick();
  SaveClockIfItJumped();
}

void DurableDatabase::SaveClockIfItJumped() {
  if (!healthy()) return;
  const bool has_jumped = ReadClock().wall_offset != manifest_.Get().clock.wall_offset;
  if (!has_jumped) return;

  // A failed sync ends the log. After any other failure, the next tick tries again.
  const absl::Status saved = manifest_.Rewrite();
  if (absl::IsDataLoss(saved)) log_->Fail(saved).IgnoreError();
}

absl::Status DurableDatabase::Close() {
  database_.Quiesce();
  absl::Status sealed = log_->Seal();
  if (!absl::IsResourceExhausted(sealed)) return sealed;

  // Only the manifest's note is missing, for lack of room. No write is lost by that.
  report_(Severity::kWarning, "the log is synced, but " + std::string(sealed.message()));
  return absl::OkStatus();
}

void DurableDatabase::ShortenNextStart() {
  // A log of less than a quarter of the checkpoint's size adds too little to the start.
  const uint64_t min_log_bytes =
      std::max(kMinLogBytesForFinalCheckpoint, checkpointer_.checkpoint_bytes() / 4);
  if (!healthy() || checkpointer_.log_bytes() < min_log_bytes) return;

  std::promise<void> promise;
  const std::future<void> finished = promise.get_future();
  // The result is ignored: the checkpointer reports a failure itself, and one loses nothing.
  checkpointer_.Request(
      [promise = std::move(promise)](const auto&) mutable { promise.set_value(); });
  finished.wait();
}

}  // namespace coppice
