// How the log and checkpoints store a job: the types "Progress" and "Job" of docs/formats.md. As in
// records.h, a GetX fails the decoder if what it reads is not valid.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>

#include "storage/disk/files/records.h"
#include "storage/state/queue/job.h"

namespace coppice {

// The parts of the first number of a job's progress. These bits are on disk.
namespace progress_bits {
inline constexpr uint64_t kHoldsKey = 0b00001;
inline constexpr uint64_t kStage = 0b00110;
inline constexpr uint64_t kShared = 0b01000;
inline constexpr uint64_t kSuspect = 0b10000;
inline constexpr uint64_t kAll = kHoldsKey | kStage | kShared | kSuspect;
inline constexpr int kStageShift = 1;
}  // namespace progress_bits

// Zigzag coding stores 0, -1, 1, -2... as 0, 1, 2, 3..., so that small negative numbers are short.
inline void PutZigzag(std::string& out, int64_t value) {
  const uint64_t doubled = static_cast<uint64_t>(value) << 1;
  PutNumber(out, value < 0 ? ~doubled : doubled);
}

inline int64_t GetZigzag(Decoder& in) {
  const uint64_t number = in.Number();
  const bool is_negative = number % 2 == 1;
  const uint64_t halved = number >> 1;
  return static_cast<int64_t>(is_negative ? ~halved : halved);
}

inline JobId GetJobId(Decoder& in) {
  const JobId id = in.Number();
  in.Require(id > 0 && id <= INT64_MAX);
  return id;
}

inline void PutProgress(std::string& out, const Job& job) {
  const JobProgress& progress = job.progress;
  uint64_t bits = static_cast<uint64_t>(progress.stage) << progress_bits::kStageShift;
  if (progress.holds_key) bits |= progress_bits::kHoldsKey;
  if (progress.shared) bits |= progress_bits::kShared;
  if (progress.suspect) bits |= progress_bits::kSuspect;

  PutNumber(out, bits);
  PutNumber(out, progress.attempts);
  PutTime(out, progress.due);
  PutNumber(out, progress.nonce);
  PutBytes(out, job.reason());
}

// Sets the job's progress and its reason.
inline void GetProgress(Decoder& in, Job& job) {
  using Stage = JobProgress::Stage;
  const uint64_t bits = in.Number();
  const uint64_t attempts = in.Number();
  const Time due = GetTime(in);
  const uint64_t nonce = in.Number();
  const std::string_view reason = in.Bytes(kMaxJobNoteBytes);

  const auto stage =
      static_cast<Stage>((bits & progress_bits::kStage) >> progress_bits::kStageShift);
  job.progress = {.stage = stage,
                  .holds_key = (bits & progress_bits::kHoldsKey) != 0,
                  .shared = (bits & progress_bits::kShared) != 0,
                  .suspect = (bits & progress_bits::kSuspect) != 0,
                  .attempts = static_cast<uint32_t>(attempts),
                  .due = due,
                  .nonce = nonce};
  job.SetReason(reason);

  in.Require(bits <= progress_bits::kAll);
  in.Require(stage <= Stage::kDead);
  in.Require(attempts <= UINT32_MAX);
  in.Require(due != kNever);
  if (stage == Stage::kDead) in.Require(!job.progress.holds_key);
  if (stage == Stage::kLeased) in.Require(attempts > 0);
}

inline void PutJob(std::string& out, const Job& job) {
  PutNumber(out, job.id());
  PutZigzag(out, job.terms.priority);
  PutNumber(out, job.terms.max_attempts);
  PutTime(out, job.terms.pushed_at);
  PutBytes(out, job.body->key());
  PutBytes(out, job.payload());
  PutProgress(out, job);
}

// Returns a new job that belongs to no queue yet.
inline Ref<Job> GetJob(Decoder& in) {
  // A queue's name, a zero byte and the de-duplication key.
  constexpr size_t kMaxScopedKeyBytes = kMaxNameBytes + 1 + kMaxJobNoteBytes;

  auto job = Ref<Job>::Adopt(new Job);
  const JobId id = GetJobId(in);
  const int64_t priority = GetZigzag(in);
  const uint64_t max_attempts = in.Number();
  const Time pushed_at = GetTime(in);
  const std::string_view scoped_key = in.Bytes(kMaxScopedKeyBytes);
  const std::string_view payload = in.Bytes(kMaxValueBytes);

  job->terms = {.id = id,
                .priority = priority,
                .max_attempts = static_cast<uint32_t>(max_attempts),
                .pushed_at = pushed_at};
  job->body = Entry::Make(scoped_key, payload, id);
  GetProgress(in, *job);

  in.Require(max_attempts > 0 && max_attempts <= UINT32_MAX);
  in.Require(pushed_at != kNever);
  return job;
}

}  // namespace coppice
