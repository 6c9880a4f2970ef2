#include "storage/checkpoint/queue_frames.h"

#include <fmt/core.h>

#include <utility>
#include <vector>

#include "storage/files/job_records.h"
#include "storage/status_macros.h"

namespace coppice {
namespace {

class QueueLoader {
 public:
  QueueLoader(const std::string& path, Queues& queues, RecoveryContext& context)
      : path_(path), queues_(queues), context_(context) {}

  absl::Status LoadNames(Decoder& in, const Frame&) {
    while (!in.done()) {
      const uint64_t number = in.Number();
      const bool paused = in.Number() != 0;
      const std::string name(GetName(in));
      in.Require(queues_.Find(name) == nullptr);
      if (!in.ok()) break;
      queues_.Create(name);
      if (paused) queues_.Apply({QueueEffect::Kind::kPause, name});
      const auto [first, is_first] = names_.try_emplace(number, name);
      if (!is_first) queues_.Apply({QueueEffect::Kind::kMerge, first->second, name});
    }
    return absl::OkStatus();
  }

  absl::Status LoadJobs(Decoder& in, const Frame& frame) {
    while (!in.done()) {
      const uint64_t number = in.Number();
      Ref<Job> job = GetJob(in);
      in.Require(job->id() > queues_.last_id());
      if (!in.ok()) break;
      if (!names_.contains(number)) COPPICE_RETURN_IF_ERROR(Salvage(number, frame));
      queues_.Replace(nullptr, std::move(job), queues_.Find(names_[number]), Time());
    }
    return absl::OkStatus();
  }

 private:
  absl::Status Salvage(uint64_t number, const Frame& frame) {
    const std::string& name = names_[number] = fmt::format("salvaged-{}", number);
    if (queues_.Find(name) == nullptr) queues_.Create(name);
    return context_.Damage(path_, frame.offset, "a job belongs to a queue that is missing",
                           fmt::format("its name; its jobs are in \"{}\"", name));
  }

  const std::string& path_;
  Queues& queues_;
  RecoveryContext& context_;
  absl::flat_hash_map<uint64_t, std::string> names_;  // One for each queue's number.
};

}  // namespace

std::optional<ImageFrame> QueueFrameWriter::Fill(std::string& frame) {
  const size_t empty = frame.size();
  while (queue_ < image_.queues.size() && frame.size() < kImageFrameBytes) {
    const QueuesImage::Member& queue = image_.queues[queue_];
    PutNumber(frame, queue_);
    PutNumber(frame, queue.paused ? 1 : 0);
    PutBytes(frame, queue.names[name_]);
    name_ = (name_ + 1) % queue.names.size();
    if (name_ == 0) ++queue_;
  }
  // Even with no queue left, the last id must be kept.
  const bool first = !std::exchange(begun_, true);
  if (frame.size() > empty || (first && last_id() > 0)) return ImageFrame::kNames;

  while (frame.size() < kImageFrameBytes) {
    const Job* job = image_.jobs.FirstFrom(next_id_);
    if (job == nullptr) break;
    next_id_ = job->id() + 1;
    const auto home = image_.homes.find(job->home.get());
    if (home == image_.homes.end()) continue;
    PutNumber(frame, home->second);
    PutJob(frame, *job);
  }
  return frame.size() > empty ? std::optional(ImageFrame::kJobs) : std::nullopt;
}

absl::Status LoadQueues(const ImageOutline& outline, const FrameReader& reader, Queues& queues,
                        RecoveryContext& context) {
  QueueLoader loader(reader.path(), queues, context);
  ImagePayloads payloads(reader);
  const auto load = [&](const std::vector<Frame>& frames, auto rows, std::string_view what) {
    for (const Frame& frame : frames) {
      COPPICE_ASSIGN_OR_RETURN(const auto payload, payloads.Read(frame));
      Decoder in(payload.value_or(""));
      COPPICE_RETURN_IF_ERROR((loader.*rows)(in, frame));
      if (!payload || !in.ok()) {
        COPPICE_RETURN_IF_ERROR(
            context.Damage(reader.path(), frame.offset, "a record is damaged",
                           fmt::format("{} bytes of {}", frame.payload_bytes, what)));
      }
      COPPICE_RETURN_IF_ERROR(context.Progress(frame.payload_bytes));
    }
    return absl::OkStatus();
  };
  COPPICE_RETURN_IF_ERROR(load(outline.queue_names, &QueueLoader::LoadNames, "queue names"));
  COPPICE_RETURN_IF_ERROR(load(outline.jobs, &QueueLoader::LoadJobs, "jobs"));
  queues.NoteId(outline.last_job_id);
  return absl::OkStatus();
}

}  // namespace coppice
