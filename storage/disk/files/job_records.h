// How the log and checkpoints store a job. Reading one checks it against the limits.
#pragma once

#include <string>

#include "storage/disk/files/records.h"
#include "storage/state/queue/job.h"

namespace coppice {

inline JobId GetJobId(Decoder& in) {
  const JobId id = in.Number();
  in.Require(id > 0 && id <= INT64_MAX);
  return id;
}

// The first number of a job's progress. These bits are on disk.
namespace progress_bits {
inline constexpr uint64_t kHoldsKey = 0b00001;
inline constexpr uint64_t kStage = 0b00110;
inline constexpr uint64_t kShared = 0b01000;
inline constexpr uint64_t kSuspect = 0b10000;
inline constexpr uint64_t kAll = 0b11111;
}  // namespace progress_bits

inline void PutProgress(std::string& out, const Job& job) {
  using namespace progress_bits;
  const JobProgress& progress = job.progress;
  PutNumber(out, static_cast<uint64_t>(progress.stage) << 1 | (progress.holds_key ? kHoldsKey : 0) |
                     (progress.shared ? kShared : 0) | (progress.suspect ? kSuspect : 0));
  PutNumber(out, progress.attempts);
  PutTime(out, progress.due);
  PutNumber(out, progress.nonce);
  PutBytes(out, job.reason());
}

inline void GetProgress(Decoder& in, Job& job) {
  using namespace progress_bits;
  const uint64_t head = in.Number();
  const uint64_t attempts = in.Number();
  job.progress = {.stage = static_cast<JobProgress::Stage>((head & kStage) >> 1),
                  .holds_key = (head & kHoldsKey) != 0,
                  .shared = (head & kShared) != 0,
                  .suspect = (head & kSuspect) != 0,
                  .attempts = static_cast<uint32_t>(attempts),
                  .due = GetTime(in),
                  .nonce = in.Number()};
  job.SetReason(in.Bytes(kMaxJobNoteBytes));
  in.Require(head <= kAll && job.progress.stage <= JobProgress::Stage::kDead);
  in.Require(job.progress.stage != JobProgress::Stage::kDead || !job.progress.holds_key);
  in.Require(attempts <= UINT32_MAX && job.progress.due != kNever);
  in.Require(job.progress.stage != JobProgress::Stage::kLeased || attempts > 0);
}

inline void PutJob(std::string& out, const Job& job) {
  const auto priority = static_cast<uint64_t>(job.terms.priority);
  PutNumber(out, job.id());
  PutNumber(out, job.terms.priority < 0 ? ~(priority << 1) : priority << 1);
  PutNumber(out, job.terms.max_attempts);
  PutTime(out, job.terms.pushed_at);
  PutBytes(out, job.body->key());
  PutBytes(out, job.payload());
  PutProgress(out, job);
}

// It has no home yet.
inline Ref<Job> GetJob(Decoder& in) {
  auto job = Ref<Job>::Adopt(new Job);
  const JobId id = GetJobId(in);
  const uint64_t priority = in.Number();
  const uint64_t max_attempts = in.Number();
  job->terms = {id, static_cast<int64_t>(priority % 2 == 1 ? ~(priority >> 1) : priority >> 1),
                static_cast<uint32_t>(max_attempts), GetTime(in)};
  const std::string_view key = in.Bytes(kMaxNameBytes + 1 + kMaxJobNoteBytes);
  job->body = Entry::Make(key, in.Bytes(kMaxValueBytes), id);
  GetProgress(in, *job);
  in.Require(max_attempts > 0 && max_attempts <= UINT32_MAX && job->terms.pushed_at != kNever);
  return job;
}

}  // namespace coppice
