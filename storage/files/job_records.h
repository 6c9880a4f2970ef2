// How the log and checkpoints store a job. Reading one checks it against the limits.
#pragma once

#include <string>

#include "storage/files/records.h"
#include "storage/queue/job.h"

namespace coppice {

inline JobId GetJobId(Decoder& in) {
  const JobId id = in.Number();
  in.Require(id > 0 && id <= INT64_MAX);
  return id;
}

inline void PutProgress(std::string& out, const Job& job) {
  const JobProgress& progress = job.progress;
  PutNumber(out, 2 * static_cast<uint64_t>(progress.stage) + (progress.holds_key ? 1 : 0));
  PutNumber(out, progress.attempts);
  PutTime(out, progress.due);
  PutNumber(out, progress.nonce);
  PutBytes(out, job.reason());
}

inline void GetProgress(Decoder& in, Job& job) {
  const uint64_t head = in.Number();
  const uint64_t attempts = in.Number();
  job.progress = {static_cast<JobProgress::Stage>(head / 2), head % 2 == 1,
                  static_cast<uint32_t>(attempts), GetTime(in), in.Number()};
  job.SetReason(in.Bytes(kMaxJobNoteBytes));
  in.Require(head <= 4 && attempts <= UINT32_MAX && job.progress.due != kNever);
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
