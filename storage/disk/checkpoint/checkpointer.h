// Writes checkpoints on a thread of its own, from a snapshot, while writes go on:
//
// 1. Start a new segment. All earlier ones now end at or before the present revision.
// 2. Capture an image, and write it.
// 3. Sync the log, so that it never ends before the checkpoint.
// 4. Name the checkpoint and the new segment in the manifest. A crash before this changes nothing.
// 5. Remove the old checkpoint and the earlier segments.
//
// Any thread may call any method.
#pragma once

#include <absl/functional/any_invocable.h>
#include <absl/status/statusor.h>

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <cstdint>
#include <functional>
#include <mutex>
#include <thread>
#include <vector>

#include "storage/commit/operation_runner.h"
#include "storage/disk/files/recovery_context.h"
#include "storage/disk/log/file_log.h"
#include "storage/disk/log/manifest.h"

namespace coppice {

class Checkpointer {
 public:
  struct Written {
    Revision revision;
    uint64_t bytes;
  };
  using Done = absl::AnyInvocable<void(absl::StatusOr<Written>) &&>;

  struct Parts {
    OperationRunner& runner;
    std::function<uint64_t()> erased_key_bytes;  // As Store counts them.
    FileLog& log;
    Directory& directory;
    SharedManifest& manifest;
    Reporter report;
    // On the checkpointer's thread, around each checkpoint.
    std::function<void()> before;
    std::function<void()> after;
  };

  // The sizes are of what the directory holds now.
  Checkpointer(Parts parts, uint64_t checkpoint_bytes, uint64_t log_bytes);
  ~Checkpointer() { Stop(); }

  // Gives up a checkpoint under way, and fails the requests that wait. None may follow.
  void Stop();

  // Calls `done`, which may be null, once a checkpoint holds all that was committed before this.
  void Request(Done done);

  // Starts one if the log has grown to `min_log_bytes` and to twice the last checkpoint, so that
  // checkpoints cost at most half as much writing as the log does.
  void RequestIfDue(uint64_t min_log_bytes);

  // For those who start checkpoints by themselves. It has rested when it has been idle for much
  // longer than the last checkpoint took.
  bool has_rested() const;
  bool has_just_failed() const;

  uint64_t checkpoint_bytes() const { return checkpoint_bytes_.load(); }
  // What a restart would replay.
  uint64_t log_bytes() const;
  // The store's count, since the last checkpoint.
  uint64_t erased_key_bytes() const;

 private:
  void Work(const std::stop_token& stop);
  absl::StatusOr<Written> Write(const std::stop_token& stop);

  const Parts parts_;
  std::atomic<uint64_t> checkpoint_bytes_;
  // The log's count of bytes at the last checkpoint; below zero for what recovery found.
  std::atomic<int64_t> log_origin_;
  std::atomic<uint64_t> erased_origin_{0};

  mutable std::mutex mutex_;
  std::condition_variable_any requested_;
  std::vector<Done> waiting_;
  bool busy_ = false;
  bool failed_ = false;
  std::chrono::steady_clock::time_point rested_at_;
  std::jthread thread_;
};

}  // namespace coppice
