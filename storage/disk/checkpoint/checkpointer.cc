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

constexpr int kRestPerWork = 5;
// Each try on a full disk takes the log's last room for a moment.
constexpr auto kShortestRestAfterFailure = std::chrono::seconds(5);

}  // namespace

Checkpointer::Checkpointer(Parts parts, uint64_t checkpoint_bytes, uint64_t log_bytes)
    : parts_(std::move(parts)),
      checkpoint_bytes_(checkpoint_bytes),
      log_origin_(-static_cast<int64_t>(log_bytes)),
      thread_([this](const std::stop_token& stop) { Work(stop); }) {}

void Checkpointer::Stop() {
  if (!thread_.joinable()) return;
  thread_.request_stop();
  thread_.join();
  for (Done& done : std::exchange(waiting_, {})) {
    if (done) std::move(done)(absl::CancelledError("the checkpoint was stopped"));
  }
}

uint64_t Checkpointer::log_bytes() const {
  const int64_t origin = log_origin_.load();
  return static_cast<int64_t>(parts_.log.bytes_written()) - origin;
}

uint64_t Checkpointer::erased_key_bytes() const {
  const uint64_t origin = erased_origin_.load();
  return parts_.erased_key_bytes() - origin;
}

void Checkpointer::Request(Done done) {
  const std::lock_guard lock(mutex_);
  waiting_.push_back(std::move(done));
  requested_.notify_one();
}

void Checkpointer::RequestIfDue(uint64_t min_log_bytes) {
  if (has_just_failed()) return;
  const std::lock_guard lock(mutex_);
  if (busy_ || !waiting_.empty()) return;
  if (log_bytes() < std::max(min_log_bytes, 2 * checkpoint_bytes())) return;
  waiting_.emplace_back();
  requested_.notify_one();
}

bool Checkpointer::has_rested() const {
  const std::lock_guard lock(mutex_);
  return steady_clock::now() >= rested_at_;
}

bool Checkpointer::has_just_failed() const {
  const std::lock_guard lock(mutex_);
  return failed_ && steady_clock::now() < rested_at_;
}

void Checkpointer::Work(const std::stop_token& stop) {
  pthread_setname_np(pthread_self(), "checkpoint");
  std::unique_lock lock(mutex_);
  while (requested_.wait(lock, stop, [this] { return !waiting_.empty(); }) &&
         !stop.stop_requested()) {
    std::vector<Done> served = std::exchange(waiting_, {});
    busy_ = true;
    lock.unlock();
    const steady_clock::time_point began = steady_clock::now();
    parts_.before();
    absl::StatusOr<Written> written = Write(stop);
    if (absl::IsDataLoss(written.status())) written = parts_.log.Fail(written.status());
    if (!written.ok() && !absl::IsCancelled(written.status())) {
      parts_.report(Severity::kError, "the checkpoint failed, and the last one stays in use: " +
                                          std::string(written.status().message()));
    }
    steady_clock::duration rest = kRestPerWork * (steady_clock::now() - began);
    if (!written.ok()) rest = std::max<steady_clock::duration>(rest, kShortestRestAfterFailure);
    lock.lock();
    busy_ = false;
    failed_ = !written.ok();
    rested_at_ = steady_clock::now() + rest;
    lock.unlock();
    parts_.after();
    for (Done& done : served) {
      if (done) std::move(done)(written);
    }
    lock.lock();
  }
}

absl::StatusOr<Checkpointer::Written> Checkpointer::Write(const std::stop_token& stop) {
  const steady_clock::time_point began = steady_clock::now();
  const uint64_t log_bytes = parts_.log.bytes_written();
  const uint64_t erased_key_bytes = parts_.erased_key_bytes();
  COPPICE_ASSIGN_OR_RETURN(const uint64_t first_segment, parts_.log.StartSegment());
  COPPICE_ASSIGN_OR_RETURN(
      Image image, parts_.runner.Run(CaptureImage{parts_.manifest.Get().clock.wall_offset}));
  Written written{image.revision, checkpoint_bytes()};
  if (written.revision != parts_.manifest.Get().checkpoint) {
    COPPICE_ASSIGN_OR_RETURN(written.bytes,
                             WriteCheckpoint(std::move(image), parts_.directory, stop));
  }

  COPPICE_RETURN_IF_ERROR(parts_.log.Sync());
  absl::Status named = parts_.manifest.Update([&](Manifest& manifest) {
    manifest.checkpoint = written.revision;
    manifest.first_segment = first_segment;
  });
  // After a failed sync, the manifest on disk may name either checkpoint, so both stay.
  if (absl::IsDataLoss(named)) return named;
  const absl::Status removed = RemoveObsoleteFiles(parts_.directory, parts_.manifest.Get());
  if (!removed.ok()) parts_.report(Severity::kWarning, std::string(removed.message()));
  COPPICE_RETURN_IF_ERROR(named);

  checkpoint_bytes_.store(written.bytes);
  log_origin_.store(static_cast<int64_t>(log_bytes));
  erased_origin_.store(erased_key_bytes);
  const std::chrono::duration<double> elapsed = steady_clock::now() - began;
  parts_.report(Severity::kInfo, fmt::format("checkpoint of revision {}: {} bytes in {:.2f} s",
                                             written.revision, written.bytes, elapsed.count()));
  return written;
}

}  // namespace coppice
