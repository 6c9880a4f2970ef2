#include "storage/durable_database.h"

#include <fmt/core.h>

#include <algorithm>
#include <future>
#include <utility>

#include "storage/base/status_macros.h"

namespace coppice {
namespace {

// A shorter log is replayed in a few milliseconds.
constexpr uint64_t kLogWorthACheckpoint = 1 << 20;

// Takes no room on the disk, so a server starts on a full one.
absl::StatusOr<Segment> ResumeLog(Directory& directory, const Recovered& recovered) {
  const LogEnd& end = recovered.log;
  Segment last{.number = recovered.manifest.last_segment,
               .salt = end.salt,
               .end = end.offset,
               .synced = end.offset,
               .revision = end.revision,
               .format = end.format};
  COPPICE_ASSIGN_OR_RETURN(last.file,
                           directory.Open(SegmentName(last.number), Directory::Mode::kUpdate));
  if (end.torn_bytes > 0) COPPICE_RETURN_IF_ERROR(last.file->Truncate(end.offset));
  // What a killed server left in the cache is about to be seen, so it must be durable now.
  COPPICE_RETURN_IF_ERROR(last.file->Sync());
  COPPICE_RETURN_IF_ERROR(directory.Sync());

  COPPICE_ASSIGN_OR_RETURN(const Listing listing, Listing::Of(directory));
  for (const std::string& name : listing.temporaries)
    COPPICE_RETURN_IF_ERROR(directory.Remove(name));
  COPPICE_RETURN_IF_ERROR(RemoveObsoleteFiles(directory, recovered.manifest));
  return last;
}

void ResumeClock(SteadyClock& clock, ClockReading last, const Reporter& report) {
  clock.Resume(last);
  const std::chrono::duration<double> step = clock.wall_offset().ahead - last.wall_offset.ahead;
  if (step == step.zero()) return;
  report(Severity::kWarning,
         fmt::format("the system's clock seems to have jumped by {:+.1f} s while the server was "
                     "down; expiry, delays and leases keep their lengths",
                     step.count()));
}

}  // namespace

absl::StatusOr<std::unique_ptr<DurableDatabase>> DurableDatabase::Open(
    Directory& directory, const RecoveryOptions& recovery, const Options& options) {
  const auto began = std::chrono::steady_clock::now();
  COPPICE_ASSIGN_OR_RETURN(const bool holds_data, HoldsData(directory));
  if (!holds_data) COPPICE_RETURN_IF_ERROR(InitializeDirectory(directory));
  COPPICE_ASSIGN_OR_RETURN(Recovered recovered, ReadDirectory(directory, recovery));
  COPPICE_ASSIGN_OR_RETURN(Segment last, ResumeLog(directory, recovered));

  if (recovered.log.torn_bytes > 0) {
    recovery.report(Severity::kWarning,
                    fmt::format("{}, offset {}: removed {} bytes of a write that a crash cut short",
                                last.file->path(), last.end, recovered.log.torn_bytes));
  }
  const std::chrono::duration<double> elapsed = std::chrono::steady_clock::now() - began;
  recovery.report(Severity::kInfo,
                  holds_data ? fmt::format("recovered revision {} from {} in {:.2f} s",
                                           recovered.revision, directory.path(), elapsed.count())
                             : fmt::format("made a new database in {}", directory.path()));
  if (options.steady_clock != nullptr)
    ResumeClock(*options.steady_clock, recovered.clock, recovery.report);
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
                     .before = [this] { disk_space_.BeforeCheckpoint(); },
                     .after = [this] { disk_space_.AfterCheckpoint(); }},
                    recovered.checkpoint_bytes, recovered.log.total_bytes) {
  database_.set_log_space(&disk_space_);
}

DurableDatabase::~DurableDatabase() {
  // First, since operations may be waiting for a checkpoint.
  database_.Quiesce();
  checkpointer_.Stop();
  database_.set_log_space(nullptr);
}

ClockReading DurableDatabase::ReadClock() const {
  if (options_.steady_clock != nullptr) return options_.steady_clock->Read();
  return {options_.database.clock()};
}

void DurableDatabase::Tick() {
  checkpointer_.RequestIfDue(options_.checkpoint_after_bytes);
  disk_space_.Tick();
  if (!healthy() || ReadClock().wall_offset == manifest_.Get().clock.wall_offset) return;
  // After any other failure, the next tick tries again.
  const absl::Status saved = manifest_.Update([](Manifest&) {});
  if (absl::IsDataLoss(saved)) log_->Fail(saved).IgnoreError();
}

absl::Status DurableDatabase::Close() {
  database_.Quiesce();
  absl::Status sealed = log_->Seal();
  if (!absl::IsResourceExhausted(sealed)) return sealed;
  report_(Severity::kWarning, "the log is synced, but " + std::string(sealed.message()));
  return absl::OkStatus();
}

void DurableDatabase::ShortenNextStart() {
  const uint64_t worthwhile = std::max(kLogWorthACheckpoint, checkpointer_.checkpoint_bytes() / 4);
  if (!healthy() || checkpointer_.log_bytes() < worthwhile) return;
  std::promise<void> promise;
  const std::future<void> finished = promise.get_future();
  // It reports its own failure, which loses nothing.
  checkpointer_.Request(
      [promise = std::move(promise)](const auto&) mutable { promise.set_value(); });
  finished.wait();
}

}  // namespace coppice
