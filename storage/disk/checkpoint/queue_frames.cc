#include "storage/disk/checkpoint/queue_frames.h"

#include <fmt/core.h>

#include <utility>
#include <vector>

#include "storage/base/status_macros.h"
#include "storage/disk/files/job_records.h"

namespace coppice {
namespace {

// Bounds the time that one frame takes, since a backup's are made on a thread that serves others.
constexpr size_t kHomesPerFrame = 16384;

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
  const bool is_first = !std::exchange(begun_, true);
  if (is_first) {
    number_of_backlog_.reserve(image_.names.size());
    number_of_home_.reserve(image_.homes.size());
  }
  // Even with no queue left, the last id must be kept.
  if (!image_.names.empty() || !image_.homes.empty() || (is_first && last_id() > 0)) {
    FillNames(frame);
    NumberSomeHomes();
    return ImageFrame::kNames;
  }
  const size_t empty = frame.size();
  FillJobs(frame);
  return frame.size() > empty ? std::optional(ImageFrame::kJobs) : std::nullopt;
}

void QueueFrameWriter::FillNames(std::string& frame) {
  while (!image_.names.empty() && frame.size() < kImageFrameBytes) {
    const QueuesImage::Name& name = image_.names.front();
    PutNumber(frame, NumberOf(name.backlog));
    PutNumber(frame, name.paused ? 1 : 0);
    PutBytes(frame, name.text);
    image_.names.pop_front();
  }
}

void QueueFrameWriter::NumberSomeHomes() {
  for (size_t count = 0; count < kHomesPerFrame && !image_.homes.empty(); ++count) {
    const auto [home, backlog] = image_.homes.back();
    number_of_home_.emplace(home, NumberOf(backlog));
    image_.homes.pop_back();
  }
}

size_t QueueFrameWriter::NumberOf(const Backlog* backlog) {
  const size_t next_number = number_of_backlog_.size();
  return number_of_backlog_.try_emplace(backlog, next_number).first->second;
}

void QueueFrameWriter::FillJobs(std::string& frame) {
  while (frame.size() < kImageFrameBytes) {
    const Job* job = image_.jobs.FirstFrom(next_id_);
    if (job == nullptr) return;
    next_id_ = job->id() + 1;
    const auto home = number_of_home_.find(job->home.get());
    if (home == number_of_home_.end()) continue;
    PutNumber(frame, home->second);
    PutJob(frame, *job);
  }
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
