#include "storage/disk/checkpoint/checkpointer.h"

#include <fmt/core.h>
#include <pthread.h>

#include <algorithm>
#include <utility>

#include "storage/base/status_macros.h"
#include "storage/disk/checkpoint/checkpoint_file.h"

namespace coppice {
namespace {

using std::chrono::steady_clock;

// A checkpoint is due only when the log is this many times as large as the last one.
constexpr uint64_t kLogBytesPerCheckpointByte = 2;

// The pause after a checkpoint is this many times as long as the checkpoint took.
constexpr int kPauseFactor = 5;
// Each try on a full disk takes the log's last room for a moment, so tries must be rare.
constexpr auto kMinPauseAfterFailure = std::chrono::seconds(5);

steady_clock::duration PauseAfterCheckpoint(steady_clock::duration took,
                                            const absl::Status& outcome) {
  const steady_clock::duration pause = kPauseFactor * took;
  if (outcome.ok()) return pause;
  return std::max<steady_clock::duration>(pause, kMinPauseAfterFailure);
}

}  // namespace

Checkpointer::Checkpointer(Parts parts, uint64_t checkpoint_bytes, uint64_t log_bytes)
    : parts_(std::move(parts)),
      checkpoint_bytes_(checkpoint_bytes),
      log_bytes_at_checkpoint_(-static_cast<int64_t>(log_bytes)),
      thread_([this](const std::stop_token& stop) { RunThread(stop); }) {}

void Checkpointer::Stop() {
  if (!thread_.joinable()) return;
  thread_.request_stop();
  thread_.join();

  std::vector<Done> unanswered;
  unanswered.swap(waiting_);
  for (Done& done : unanswered) {
    if (done) std::move(done)(absl::CancelledError("the checkpoint was stopped"));
  }
}

uint64_t Checkpointer::log_bytes() const {
  // This is read first, so that a checkpoint that ends meanwhile cannot make the result negative.
  const int64_t at_checkpoint = log_bytes_at_checkpoint_.load();
  return static_cast<int64_t>(parts_.log.bytes_written()) - at_checkpoint;
}

uint64_t Checkpointer::erased_key_bytes() const {
  // This is read first, for the same reason as in log_bytes().
  const uint64_t at_checkpoint = erased_bytes_at_checkpoint_.load();
  return parts_.erased_key_bytes() - at_checkpoint;
}

void Checkpointer::Request(Done done) {
  const std::lock_guard lock(mutex_);
  waiting_.push_back(std::move(done));
  requested_.notify_one();
}

void Checkpointer::RequestIfDue(uint64_t min_log_bytes) {
  if (is_pausing_after_failure()) return;

  const std::lock_guard lock(mutex_);
  if (is_running_ || !waiting_.empty()) return;
  const uint64_t due_at = std::max(min_log_bytes, kLogBytesPerCheckpointByte * checkpoint_bytes());
  if (log_bytes() < due_at) return;
  waiting_.emplace_back(nullptr);
  requested_.notify_one();
}

bool Checkpointer::pause_is_over() const {
  const std::lock_guard lock(mutex_);
  return steady_clock::now() >= pause_ends_at_;
}

bool Checkpointer::is_pausing_after_failure() const {
  const std::lock_guard lock(mutex_);
  return last_failed_ && steady_clock::now() < pause_ends_at_;
}

void Checkpointer::RunThread(const std::stop_token& stop) {
  pthread_setname_np(pthread_self(), "checkpoint");
  std::unique_lock lock(mutex_);
  while (true) {
    const bool has_request = requested_.wait(lock, stop, [this] { return !waiting_.empty(); });
    if (!has_request || stop.stop_requested()) return;

    // A request that comes after this may follow writes that the image lacks, so it waits for the
    // next checkpoint.
    std::vector<Done> requests;
    requests.swap(waiting_);
    is_running_ = true;
    lock.unlock();

    const steady_clock::time_point began = steady_clock::now();
    parts_.before_checkpoint();
    absl::StatusOr<Written> written = TakeCheckpoint(stop);
    if (absl::IsDataLoss(written.status())) written = parts_.log.Fail(written.status());
    if (!written.ok() && !absl::IsCancelled(written.status())) {
      parts_.report(Severity::kError, "the checkpoint failed, and the last one stays in use: " +
                                          std::string(written.status().message()));
    }
    const steady_clock::duration pause =
        PauseAfterCheckpoint(steady_clock::now() - began, written.status());

    lock.lock();
    is_running_ = false;
    last_failed_ = !written.ok();
    pause_ends_at_ = steady_clock::now() + pause;
    lock.unlock();

    parts_.after_checkpoint();
    for (Done& done : requests) {
      if (done) std::move(done)(written);
    }
    lock.lock();
  }
}

absl::StatusOr<Checkpointer::Written> Checkpointer::TakeCheckpoint(const std::stop_token& stop) {
  const steady_clock::time_point began = steady_clock::now();
  const uint64_t log_bytes_at_start = parts_.log.bytes_written();
  const uint64_t erased_bytes_at_start = parts_.erased_key_bytes();

  COPPICE_ASSIGN_OR_RETURN(const uint64_t first_segment, parts_.log.StartSegment());
  const WallOffset wall_offset = parts_.manifest.Get().clock.wall_offset;
  COPPICE_ASSIGN_OR_RETURN(Image image,
                           parts_.runner.Run(CaptureImage{.wall_offset = wall_offset}));

  // If nothing has changed since the last checkpoint, its file stays in use.
  Written written{.revision = image.revision, .bytes = checkpoint_bytes()};
  if (written.revision != parts_.manifest.Get().checkpoint) {
    COPPICE_ASSIGN_OR_RETURN(written.bytes,
                             WriteCheckpoint(std::move(image), parts_.directory, stop));
  }
  COPPICE_RETURN_IF_ERROR(SwitchToCheckpoint(written.revision, first_segment));

  checkpoint_bytes_.store(written.bytes);
  log_bytes_at_checkpoint_.store(static_cast<int64_t>(log_bytes_at_start));
  erased_bytes_at_checkpoint_.store(erased_bytes_at_start);
  const std::chrono::duration<double> elapsed = steady_clock::now() - began;
  parts_.report(Severity::kInfo, fmt::format("checkpoint of revision {}: {} bytes in {:.2f} s",
                                             written.revision, written.bytes, elapsed.count()));
  return written;
}

absl::Status Checkpointer::SwitchToCheckpoint(Revision revision, uint64_t first_segment) {
  COPPICE_RETURN_IF_ERROR(parts_.log.Sync());
  absl::Status updated = parts_.manifest.Update([&](Manifest& manifest) {
    manifest.checkpoint = revision;
    manifest.first_segment = first_segment;
  });
  // After a failed sync, the manifest on disk may name either checkpoint, so both stay.
  if (absl::IsDataLoss(updated)) return updated;

  // This removes the old checkpoint and segments. If the update failed, the manifest is unchanged,
  // so it removes the new checkpoint instead.
  const absl::Status removed = RemoveObsoleteFiles(parts_.directory, parts_.manifest.Get());
  if (!removed.ok()) parts_.report(Severity::kWarning, std::string(removed.message()));
  return updated;
}

}  // namespace coppice
