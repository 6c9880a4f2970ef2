#include "storage/disk/log/file_log.h"

#include <fmt/core.h>
#include <pthread.h>

#include <algorithm>
#include <cassert>
#include <utility>

#include "scheduler/out_of_memory.h"
#include "storage/base/status_macros.h"
#include "storage/disk/log/batch_encoder.h"

namespace coppice {
namespace {

// The buffer of a larger frame is freed, rather than used again for the next batch.
constexpr size_t kMaxKeptBufferBytes = 4 << 20;

// A frame's header counts bytes in 32 bits.
constexpr size_t kMaxLogFrameBytes = INT32_MAX;

// The keys, values and payloads, and a small share more for the other fields of their records.
size_t EstimateFrameBytes(const Batch& batch) {
  constexpr size_t kDataBytesPerOtherByte = 64;
  return batch.bytes() + batch.bytes() / kDataBytesPerOtherByte;
}

}  // namespace

FileLog::FileLog(Directory& directory, SharedManifest& manifest, Segment last, LogOptions options,
                 Reporter report)
    : directory_(directory),
      manifest_(manifest),
      options_(options),
      report_(std::move(report)),
      segment_(std::move(last)),
      needs_empty_frame_(segment_.end > kEmptySegmentBytes),
      writer_([this] { RunWriter(); }),
      syncer_([this] { RunSyncer(); }) {}

FileLog::~FileLog() {
  {
    const std::lock_guard lock(handoff_mutex_);
    closing_ = true;
  }
  wake_writer_.notify_one();
  wake_syncer_.notify_one();
  writer_.join();
  syncer_.join();
}

void FileLog::Append(const Batch& batch, Done done) {
  {
    const std::lock_guard lock(handoff_mutex_);
    assert(pending_batch_ == nullptr);
    pending_batch_ = &batch;
    pending_done_ = std::move(done);
  }
  wake_writer_.notify_one();
}

absl::StatusOr<uint64_t> FileLog::StartSegment() {
  const std::lock_guard lock(file_mutex_);
  COPPICE_RETURN_IF_ERROR(failure_);
  if (segment_.end > kEmptySegmentBytes) COPPICE_RETURN_IF_ERROR(SwitchToNewSegment());
  return segment_.number;
}

absl::Status FileLog::Sync() {
  const std::lock_guard lock(file_mutex_);
  if (options_.sync_always) return failure_;  // Each batch was synced when it was written.
  return SyncSegment();
}

absl::Status FileLog::Seal() {
  const std::lock_guard lock(file_mutex_);
  COPPICE_RETURN_IF_ERROR(SyncSegment());
  const absl::Status updated = manifest_.Update(
      [this](Manifest& manifest) { manifest.synced_revision = segment_.revision; });
  return EndLogIfDataLoss(updated);
}

absl::Status FileLog::Fail(const absl::Status& data_loss) {
  const std::lock_guard lock(file_mutex_);
  return EndLogIfDataLoss(data_loss);
}

void FileLog::RunWriter() {
  pthread_setname_np(pthread_self(), "log");
  while (true) {
    std::unique_lock lock(handoff_mutex_);
    wake_writer_.wait(lock, [this] { return pending_batch_ != nullptr || closing_; });
    // A batch that is pending is written even if the log is closing.
    if (pending_batch_ == nullptr) return;
    const Batch& batch = *pending_batch_;
    pending_batch_ = nullptr;
    Done done = std::move(pending_done_);
    lock.unlock();

    absl::Status status = WriteBatch(batch);
    ReportIfAcceptanceChanged(status);
    std::move(done)(std::move(status));
  }
}

absl::Status FileLog::EncodeFrame(const Batch& batch) {
  if (frame_.capacity() > kMaxKeptBufferBytes) std::string().swap(frame_);
  return RefuseIfOutOfMemory([&] {
    // Growing the buffer by steps would take twice as much memory for a moment.
    frame_.reserve(EstimateFrameBytes(batch));
    BeginFrame(frame_);
    EncodeBatch(batch, frame_);
    return absl::OkStatus();
  });
}

absl::Status FileLog::WriteBatch(const Batch& batch) {
  COPPICE_RETURN_IF_ERROR(EncodeFrame(batch));
  if (frame_.size() > kMaxLogFrameBytes) {
    return absl::ResourceExhaustedError("the write is too large for the log");
  }

  const std::lock_guard lock(file_mutex_);
  COPPICE_RETURN_IF_ERROR(failure_);
  assert(batch.base() == segment_.revision);

  const bool segment_is_full = segment_.end >= options_.segment_bytes;
  const bool segment_has_old_format = segment_.format < kFormatVersion;
  if (segment_is_full || segment_has_old_format) COPPICE_RETURN_IF_ERROR(SwitchToNewSegment());
  // The manifest must name this run's lineage before the log holds a revision of this run.
  COPPICE_RETURN_IF_ERROR(EndLogIfDataLoss(manifest_.EnsureWritten()));

  COPPICE_RETURN_IF_ERROR(AppendFrame(frame_));
  if (options_.sync_always) {
    const absl::Status synced = SyncSegment();
    if (!synced.ok()) {
      // If the frame stayed, a restart could read from the cache what never reached the disk.
      segment_.file->Truncate(segment_.synced_bytes).IgnoreError();
      return failure_;
    }
  }

  segment_.revision = batch.revision();
  needs_empty_frame_ = true;
  bytes_written_ += frame_.size();
  return absl::OkStatus();
}

void FileLog::ReportIfAcceptanceChanged(const absl::Status& write_status) {
  const bool failed = !write_status.ok();
  if (failed == last_write_failed_) return;
  last_write_failed_ = failed;

  if (!healthy()) return;  // The end of the log has a report of its own.
  if (failed) {
    report_(Severity::kError, "writes are refused: " + std::string(write_status.message()));
  } else {
    report_(Severity::kInfo, "writes are accepted again");
  }
}

void FileLog::RunSyncer() {
  pthread_setname_np(pthread_self(), "log-sync");
  while (true) {
    const bool closing = WaitForIntervalOrClose();
    if (closing) return;
    SyncAndAppendEmptyFrame();
  }
}

bool FileLog::WaitForIntervalOrClose() {
  std::unique_lock lock(handoff_mutex_);
  return wake_syncer_.wait_for(lock, options_.sync_interval, [this] { return closing_; });
}

void FileLog::SyncAndAppendEmptyFrame() {
  std::unique_lock lock(file_mutex_);
  if (!failure_.ok() || !needs_empty_frame_) return;
  needs_empty_frame_ = false;

  if (segment_.synced_bytes < segment_.end) {
    // The lock is released for the sync, so that writes go on. Meanwhile the log may grow, end, or
    // switch to a new segment, which syncs this one and needs no empty frame.
    const Segment before_sync = segment_;
    lock.unlock();
    const absl::Status sync_result = SyncFile(*before_sync.file);
    lock.lock();

    const absl::Status status = EndLogIfDataLoss(sync_result);
    if (!status.ok() || !failure_.ok()) return;
    if (segment_.number != before_sync.number) return;
    segment_.synced_bytes = std::max(segment_.synced_bytes, before_sync.end);
  }

  std::string empty_frame;
  BeginFrame(empty_frame);
  AppendFrame(empty_frame).IgnoreError();
}

absl::Status FileLog::SyncFile(File& file) {
  const std::lock_guard lock(sync_mutex_);
  const auto start = std::chrono::steady_clock::now();
  if (sync_status_.ok()) sync_status_ = file.Sync();
  sync_latencies_.AddSince(start);
  return sync_status_;
}

absl::Status FileLog::AppendFrame(std::string& frame) {
  absl::Status appended = segment_.Append(frame);
  if (appended.ok()) return appended;

  // A part of the frame may be in the file. The log can go on only if that is cut off again.
  const absl::Status truncated = segment_.file->Truncate(segment_.end);
  if (!truncated.ok()) return EndLogIfDataLoss(absl::DataLossError(truncated.message()));
  return appended;
}

absl::Status FileLog::SyncSegment() {
  COPPICE_RETURN_IF_ERROR(failure_);
  COPPICE_RETURN_IF_ERROR(EndLogIfDataLoss(SyncFile(*segment_.file)));
  segment_.synced_bytes = segment_.end;
  return absl::OkStatus();
}

absl::Status FileLog::SwitchToNewSegment() {
  COPPICE_RETURN_IF_ERROR(SyncSegment());

  absl::StatusOr<Segment> next =
      Segment::Create(directory_, segment_.number + 1, segment_.revision);
  COPPICE_RETURN_IF_ERROR(EndLogIfDataLoss(next.status()));

  // The new segment takes no batch until the manifest names it.
  const absl::Status updated = manifest_.Update([&](Manifest& manifest) {
    manifest.last_segment = next->number;
    manifest.synced_revision = next->revision;
  });
  COPPICE_RETURN_IF_ERROR(EndLogIfDataLoss(updated));

  segment_ = *std::move(next);
  needs_empty_frame_ = false;
  return absl::OkStatus();
}

absl::Status FileLog::EndLogIfDataLoss(absl::Status status) {
  if (!absl::IsDataLoss(status)) return status;

  const bool was_healthy = healthy_.exchange(false);
  if (was_healthy) {
    failure_ = absl::UnavailableError(
        fmt::format("the disk has failed, so no write is accepted; check it, and restart the "
                    "server: {}",
                    std::string(status.message())));
    report_(Severity::kError, std::string(failure_.message()));
  }
  return failure_;
}

}  // namespace coppice
