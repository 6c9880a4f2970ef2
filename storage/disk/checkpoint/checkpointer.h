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
#include "storage/disk/files/reporter.h"
#include "storage/disk/log/file_log.h"
#include "storage/disk/log/manifest.h"

namespace coppice {

class Checkpointer {
 public:
  // The checkpoint that is in use after a request has succeeded.
  struct Written {
    Revision revision;
    uint64_t bytes;
  };
  using Done = absl::AnyInvocable<void(absl::StatusOr<Written>) &&>;

  // What it works with. All of these must outlive it, or its Stop.
  struct Parts {
    OperationRunner& runner;
    std::function<uint64_t()> erased_key_bytes;  // Returns Store::erased_key_bytes.
    FileLog& log;
    Directory& directory;
    SharedManifest& manifest;
    Reporter report;
    // These are called on the checkpointer's thread, whether the checkpoint succeeds or not.
    std::function<void()> before_checkpoint;
    std::function<void()> after_checkpoint;
  };

  // The sizes are those of the checkpoint and the log that the directory holds now.
  Checkpointer(Parts parts, uint64_t checkpoint_bytes, uint64_t log_bytes);
  ~Checkpointer() { Stop(); }

  // Gives up a checkpoint under way, and fails the requests that wait. No request may follow.
  void Stop();

  // Calls `done`, which may be null, once a checkpoint holds all that was committed before this
  // call, or with the error that prevented it.
  void Request(Done done);

  // Starts one if the log has grown to `min_log_bytes` and to twice the last checkpoint, so that
  // checkpoints cost at most half as much writing as the log does.
  void RequestIfDue(uint64_t min_log_bytes);

  // After each checkpoint comes a pause, several times as long as the checkpoint took. Request
  // ignores the pause. These two are for callers that start checkpoints that nobody has asked for.
  bool pause_is_over() const;
  bool is_pausing_after_failure() const;

  // The size of the checkpoint that is in use.
  uint64_t checkpoint_bytes() const { return checkpoint_bytes_.load(); }
  // The size of the log that a restart would replay.
  uint64_t log_bytes() const;
  // How much Store::erased_key_bytes has grown since the last checkpoint.
  uint64_t erased_key_bytes() const;

 private:
  void RunThread(const std::stop_token& stop);
  // Does the five steps above.
  absl::StatusOr<Written> TakeCheckpoint(const std::stop_token& stop);
  // Steps 3 to 5.
  absl::Status SwitchToCheckpoint(Revision revision, uint64_t first_segment);

  const Parts parts_;
  std::atomic<uint64_t> checkpoint_bytes_;
  // FileLog::bytes_written when the last checkpoint began. Until this run has taken one, it is
  // minus the size of the log that recovery found, so that log_bytes() includes that.
  std::atomic<int64_t> log_bytes_at_checkpoint_;
  std::atomic<uint64_t> erased_bytes_at_checkpoint_{0};

  mutable std::mutex mutex_;  // Guards the rest of this group.
  std::condition_variable_any requested_;
  std::vector<Done> waiting_;  // The requests that the next checkpoint will answer.
  bool is_running_ = false;
  // These two describe the last checkpoint that has ended, even while another is running.
  bool last_failed_ = false;
  std::chrono::steady_clock::time_point pause_ends_at_;

  std::jthread thread_;
};

}  // namespace coppice
