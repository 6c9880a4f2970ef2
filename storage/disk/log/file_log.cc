#include "storage/disk/log/file_log.h"

#include <fmt/core.h>
#include <pthread.h>

#include <cassert>
#include <utility>

#include "scheduler/out_of_memory.h"
#include "storage/base/status_macros.h"
#include "storage/disk/log/batch_codec.h"

namespace coppice {
namespace {

constexpr size_t kLargestKeptBuffer = 4 << 20;

}  // namespace

FileLog::FileLog(Directory& directory, SharedManifest& manifest, Segment last, LogOptions options,
                 Reporter report)
    : directory_(directory),
      manifest_(manifest),
      options_(options),
      report_(std::move(report)),
      segment_(std::move(last)),
      needs_vouching_(segment_.end > kEmptySegmentBytes),
      writer_([this] { WriteBatches(); }),
      syncer_([this] { SyncPeriodically(); }) {}

FileLog::~FileLog() {
  {
    const std::lock_guard lock(queue_mutex_);
    closing_ = true;
  }
  queued_.notify_one();
  closed_.notify_one();
  writer_.join();
  syncer_.join();
}

void FileLog::Append(const Batch& batch, Done done) {
  // Here, where the entries are in the cache. The writer would draw each one over to its own core.
  if (frame_.capacity() > kLargestKeptBuffer) std::string().swap(frame_);
  frame_status_ = RefuseIfOutOfMemory([&] {
    // Growing by steps would take twice as much for a moment.
    frame_.reserve(batch.bytes() + batch.bytes() / 64);
    BeginFrame(frame_);
    EncodeBatch(batch, frame_);
    return absl::OkStatus();
  });
  {
    const std::lock_guard lock(queue_mutex_);
    assert(batch_ == nullptr);
    batch_ = &batch;
    done_ = std::move(done);
  }
  queued_.notify_one();
}

void FileLog::WriteBatches() {
  pthread_setname_np(pthread_self(), "log");
  while (true) {
    std::unique_lock lock(queue_mutex_);
    queued_.wait(lock, [this] { return batch_ != nullptr || closing_; });
    if (batch_ == nullptr) return;
    const Batch& batch = *std::exchange(batch_, nullptr);
    Done done = std::move(done_);
    lock.unlock();

    absl::Status status = Write(batch);
    const bool was_refusing = std::exchange(refusing_, !status.ok());
    if (refusing_ != was_refusing && healthy()) {
      report_(refusing_ ? Severity::kError : Severity::kInfo,
              refusing_ ? "writes are refused: " + std::string(status.message())
                        : "writes are accepted again");
    }
    std::move(done)(std::move(status));
  }
}

absl::Status FileLog::Write(const Batch& batch) {
  COPPICE_RETURN_IF_ERROR(frame_status_);
  // A frame's header counts bytes in 32 bits.
  if (frame_.size() > INT32_MAX)
    return absl::ResourceExhaustedError("the write is too large for the log");
  const std::lock_guard lock(file_mutex_);
  COPPICE_RETURN_IF_ERROR(failure_);
  assert(batch.base() == segment_.revision);
  if (segment_.end >= options_.segment_bytes || segment_.format < kFormatVersion) {
    COPPICE_RETURN_IF_ERROR(Rotate());
  }
  // It names the lineage of this run's revisions.
  COPPICE_RETURN_IF_ERROR(Checked(manifest_.EnsureWritten()));
  COPPICE_RETURN_IF_ERROR(AppendFrame(frame_));
  if (options_.sync_always && !SyncSegment().ok()) {
    // Or a restart could read from the cache what never reached the disk.
    segment_.file->Truncate(segment_.synced).IgnoreError();
    return failure_;
  }
  segment_.revision = batch.revision();
  needs_vouching_ = true;
  bytes_written_ += frame_.size();
  return absl::OkStatus();
}

absl::Status FileLog::AppendFrame(std::string& frame) {
  absl::Status status = segment_.Append(frame);
  if (status.ok()) return status;
  const absl::Status cut = segment_.file->Truncate(segment_.end);
  return cut.ok() ? status : Checked(absl::DataLossError(cut.message()));
}

absl::Status FileLog::SyncFile(File& file) {
  const std::lock_guard lock(sync_mutex_);
  const auto start = std::chrono::steady_clock::now();
  if (sync_status_.ok()) sync_status_ = file.Sync();
  sync_latencies_.AddSince(start);
  return sync_status_;
}

absl::Status FileLog::SyncSegment() {
  COPPICE_RETURN_IF_ERROR(failure_);
  COPPICE_RETURN_IF_ERROR(Checked(SyncFile(*segment_.file)));
  segment_.synced = segment_.end;
  return absl::OkStatus();
}

// The new segment takes no batch until the manifest names it.
absl::Status FileLog::Rotate() {
  COPPICE_RETURN_IF_ERROR(SyncSegment());
  absl::StatusOr<Segment> next =
      Segment::Create(directory_, segment_.number + 1, segment_.revision);
  COPPICE_RETURN_IF_ERROR(Checked(next.status()));
  COPPICE_RETURN_IF_ERROR(Checked(manifest_.Update([&](Manifest& manifest) {
    manifest.last_segment = next->number;
    manifest.synced_revision = next->revision;
  })));
  segment_ = *std::move(next);
  needs_vouching_ = false;
  return absl::OkStatus();
}

absl::Status FileLog::Checked(absl::Status status) {
  if (!absl::IsDataLoss(status)) return status;
  if (healthy_.exchange(false)) {
    failure_ = absl::UnavailableError(
        fmt::format("the disk has failed, so no write is accepted; check it, and restart the "
                    "server: {}",
                    std::string(status.message())));
    report_(Severity::kError, std::string(failure_.message()));
  }
  return failure_;
}

void FileLog::SyncPeriodically() {
  pthread_setname_np(pthread_self(), "log-sync");
  const auto closes_within_interval = [this] {
    std::unique_lock lock(queue_mutex_);
    return closed_.wait_for(lock, options_.sync_interval, [this] { return closing_; });
  };
  while (!closes_within_interval()) {
    std::unique_lock lock(file_mutex_);
    if (!failure_.ok() || !std::exchange(needs_vouching_, false)) continue;
    if (segment_.synced < segment_.end) {
      // Writers go on meanwhile.
      const Segment before = segment_;
      lock.unlock();
      const absl::Status status = SyncFile(*before.file);
      lock.lock();
      if (!Checked(status).ok() || !failure_.ok() || before.number != segment_.number) continue;
      segment_.synced = std::max(segment_.synced, before.end);
    }
    std::string frame;
    BeginFrame(frame);
    AppendFrame(frame).IgnoreError();
  }
}

absl::StatusOr<uint64_t> FileLog::StartSegment() {
  const std::lock_guard lock(file_mutex_);
  COPPICE_RETURN_IF_ERROR(failure_);
  if (segment_.end > kEmptySegmentBytes) COPPICE_RETURN_IF_ERROR(Rotate());
  return segment_.number;
}

absl::Status FileLog::Sync() {
  const std::lock_guard lock(file_mutex_);
  return options_.sync_always ? failure_ : SyncSegment();
}

absl::Status FileLog::Fail(const absl::Status& data_loss) {
  const std::lock_guard lock(file_mutex_);
  return Checked(data_loss);
}

absl::Status FileLog::Seal() {
  const std::lock_guard lock(file_mutex_);
  COPPICE_RETURN_IF_ERROR(SyncSegment());
  return Checked(manifest_.Update(
      [this](Manifest& manifest) { manifest.synced_revision = segment_.revision; }));
}

}  // namespace coppice
