// The write-ahead log: each batch is one write and, by default, one sync.
//
// A write that fails is cut off again, so the log goes on once there is room. A sync that fails
// ends the log for good, because the system may have dropped the bytes and will not say so twice.
//
// Any thread may call any method. One thread writes the batches; another syncs each second what
// needs it, and then writes an empty frame that vouches for all before it.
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
#include "storage/disk/files/recovery_context.h"
#include "storage/disk/log/manifest.h"
#include "storage/disk/log/segment.h"

namespace coppice {

struct LogOptions {
  // If false, a batch is acknowledged once it is written, and synced within the interval.
  bool sync_always = true;
  std::chrono::milliseconds sync_interval{1000};
  uint64_t segment_bytes = 64 << 20;
};

class FileLog final : public Log {
 public:
  // Goes on at the end of `last`, which must be synced.
  FileLog(Directory& directory, SharedManifest& manifest, Segment last, LogOptions options,
          Reporter report);
  ~FileLog() override;

  void Append(const Batch& batch, Done done) override;

  // These wait for the disk.

  // Returns the number of a segment that holds no batch yet.
  absl::StatusOr<uint64_t> StartSegment();
  absl::Status Sync();
  // Syncs, and notes in the manifest how far the log reaches, so that no loss can pass for a crash.
  absl::Status Seal();

  // Ends the log because a sync beside it has failed. Returns the error that writes now get.
  absl::Status Fail(const absl::Status& data_loss);

  // Of batches, since this was made.
  uint64_t bytes_written() const { return bytes_written_.load(); }
  // False once a sync has failed.
  bool healthy() const { return healthy_.load(); }
  const CoarseLatencies& sync_latencies() const { return sync_latencies_; }

 private:
  void WriteBatches();
  void SyncPeriodically();
  absl::Status Write(const Batch& batch);

  absl::Status SyncFile(File& file);

  // These need `file_mutex_`.
  absl::Status AppendFrame(std::string& frame);
  absl::Status SyncSegment();
  absl::Status Rotate();
  absl::Status Checked(absl::Status status);

  Directory& directory_;
  SharedManifest& manifest_;
  const LogOptions options_;
  const Reporter report_;
  std::atomic<uint64_t> bytes_written_{0};
  std::atomic<bool> healthy_{true};

  std::mutex file_mutex_;
  Segment segment_;
  bool needs_vouching_ = false;
  absl::Status failure_;

  // The system reports an error to just one of two syncs that overlap. Taken after `file_mutex_`.
  std::mutex sync_mutex_;
  absl::Status sync_status_;

  std::mutex queue_mutex_;
  std::condition_variable queued_;
  std::condition_variable closed_;
  const Batch* batch_ = nullptr;
  Done done_;
  bool closing_ = false;

  CoarseLatencies sync_latencies_;
  // Append fills these two for the writer.
  std::string frame_;
  absl::Status frame_status_;
  bool refusing_ = false;  // The writer's own: its last write failed.
  std::thread writer_;
  std::thread syncer_;
};

}  // namespace coppice
