// The write-ahead log: each batch is one write and, by default, one sync.
//
// A write that fails is cut off the file again, so the log goes on once there is room. A sync that
// fails ends the log for good, because the system may have dropped the bytes and will not say so
// twice.
//
// Any thread may call any method. The log has two threads of its own. The writer encodes and
// writes the batches. The syncer wakes once an interval and, if there are new batches, syncs them
// if need be and appends an empty frame. That frame tells recovery that they were synced, so that
// damage to the last batch cannot pass for a torn write.
#pragma once

#include <absl/status/statusor.h>

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <cstdint>
#include <mutex>
#include <string>
#include <thread>

#include "storage/base/latency_histogram.h"
#include "storage/commit/log.h"
#include "storage/disk/files/reporter.h"
#include "storage/disk/log/manifest.h"
#include "storage/disk/log/segment.h"

namespace coppice {

struct LogOptions {
  // If false, a batch is acknowledged once it is written, and synced within the interval.
  bool sync_always = true;
  std::chrono::milliseconds sync_interval{1000};
  // Once a segment has reached this size, the next batch starts a new one.
  uint64_t segment_bytes = 64 << 20;
};

class FileLog final : public Log {
 public:
  // Goes on at the end of `last`, which must be synced.
  FileLog(Directory& directory, SharedManifest& manifest, Segment last, LogOptions options,
          Reporter report);
  ~FileLog() override;

  void Append(const Batch& batch, Done done) override;

  // Starts a new segment, unless the present one is still empty. Returns the number of a segment
  // that holds no batch yet. It waits for the disk.
  absl::StatusOr<uint64_t> StartSegment();

  // Waits until every batch that was acknowledged is on disk.
  absl::Status Sync();

  // Syncs, and notes in the manifest how far the log reaches, so that no loss can pass for a crash.
  // It waits for the disk.
  absl::Status Seal();

  // Ends the log because the sync of another file in its directory has failed. Returns the error
  // that writes get from then on.
  absl::Status Fail(const absl::Status& data_loss);

  // The size of all batches that this object has written.
  uint64_t bytes_written() const { return bytes_written_.load(); }
  // False once a sync has failed.
  bool healthy() const { return healthy_.load(); }
  const CoarseLatencies& sync_latencies() const { return sync_latencies_; }

 private:
  // The writer's thread.
  void RunWriter();
  absl::Status EncodeFrame(const Batch& batch);
  absl::Status WriteBatch(const Batch& batch);
  void ReportIfAcceptanceChanged(const absl::Status& write_status);

  // The syncer's thread.
  void RunSyncer();
  // Sleeps for one interval, or until the log is closing. Returns whether it is closing.
  bool WaitForIntervalOrClose();
  void SyncAndAppendEmptyFrame();

  // Every sync of a segment that takes batches goes through here. After a failure, all fail.
  absl::Status SyncFile(File& file);

  // The caller of these four must hold `file_mutex_`.
  absl::Status AppendFrame(std::string& frame);
  absl::Status SyncSegment();
  absl::Status SwitchToNewSegment();
  // For DATA_LOSS, it ends the log and returns `failure_`. It returns any other status as it is.
  absl::Status EndLogIfDataLoss(absl::Status status);

  Directory& directory_;
  SharedManifest& manifest_;
  const LogOptions options_;
  const Reporter report_;
  std::atomic<uint64_t> bytes_written_{0};
  std::atomic<bool> healthy_{true};

  // Guards the rest of this group, and is held while the segment is written.
  std::mutex file_mutex_;
  Segment segment_;
  bool needs_empty_frame_ = false;  // Batches were written since the last empty frame.
  absl::Status failure_;            // Once the log has ended, the error that every write gets.

  // Keeps syncs apart, because the system reports an error to just one of two syncs that overlap.
  // It guards `sync_status_`, and is taken after `file_mutex_`.
  std::mutex sync_mutex_;
  absl::Status sync_status_;

  std::mutex handoff_mutex_;  // Guards the rest of this group, by which the two threads get work.
  std::condition_variable wake_writer_;
  std::condition_variable wake_syncer_;
  const Batch* pending_batch_ = nullptr;  // Appended, and not yet taken by the writer.
  Done pending_done_;
  bool closing_ = false;

  CoarseLatencies sync_latencies_;

  // Only the writer uses these.
  std::string frame_;
  bool last_write_failed_ = false;

  std::thread writer_;
  std::thread syncer_;
};

}  // namespace coppice
