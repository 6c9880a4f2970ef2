#include "storage/disk/checkpoint/queue_frames.h"

#include <fmt/core.h>

#include <string_view>
#include <utility>

#include "storage/base/status_macros.h"
#include "storage/disk/files/job_records.h"

namespace coppice {
namespace {

// Bounds the time that one frame takes, since a backup's are made on a thread that serves others.
constexpr size_t kAliasesPerFrame = 16384;

// When salvaging, the rows of a frame that come before a malformed one are kept.
class QueueLoader {
 public:
  QueueLoader(const FrameReader& reader, Queues& queues, RecoveryContext& context)
      : payloads_(reader), queues_(queues), context_(context) {}

  absl::Status LoadNames(const Frame& frame) {
    COPPICE_ASSIGN_OR_RETURN(Decoder in, OpenFrame(frame));
    while (!in.done()) {
      const uint64_t number = in.Number();
      const bool paused = GetFlag(in);
      const std::string name(GetName(in));
      in.Require(queues_.Find(name) == nullptr);
      if (!in.ok()) break;

      queues_.Create(name);
      if (paused) queues_.Apply({.kind = QueueEffect::Kind::kPause, .queue = name});
      const auto [first_name, is_first] = first_name_of_number_.try_emplace(number, name);
      if (!is_first) {
        queues_.Apply(
            {.kind = QueueEffect::Kind::kMerge, .queue = first_name->second, .other = name});
      }
    }
    return ReportOutcome(frame, in, "queue names");
  }

  // Load all names first.
  absl::Status LoadJobs(const Frame& frame) {
    COPPICE_ASSIGN_OR_RETURN(Decoder in, OpenFrame(frame));
    while (!in.done()) {
      const uint64_t number = in.Number();
      Ref<Job> job = GetJob(in);
      in.Require(job->id() > queues_.last_id());
      if (!in.ok()) break;

      if (!first_name_of_number_.contains(number)) {
        COPPICE_RETURN_IF_ERROR(SalvageQueue(number, frame));
      }
      Queue* queue = queues_.Find(first_name_of_number_[number]);
      // The clock is not read: jobs whose delay is over become ready at the first sweep.
      queues_.Replace(/*before=*/nullptr, std::move(job), queue, Time());
    }
    return ReportOutcome(frame, in, "jobs");
  }

 private:
  // Returns a decoder of the frame's payload. If the payload is damaged, the decoder has failed.
  absl::StatusOr<Decoder> OpenFrame(const Frame& frame) {
    COPPICE_ASSIGN_OR_RETURN(const auto payload, payloads_.Read(frame));
    Decoder in(payload.value_or(""));
    in.Require(payload.has_value());
    return in;
  }

  // Reports damage if the frame's decoder has failed, and counts the frame as read.
  absl::Status ReportOutcome(const Frame& frame, const Decoder& in, std::string_view contents) {
    if (!in.ok()) {
      COPPICE_RETURN_IF_ERROR(
          context_.ReportDamage(payloads_.path(), frame.offset, "a record is damaged",
                                fmt::format("{} bytes of {}", frame.payload_bytes, contents)));
    }
    return context_.ReportProgress(frame.payload_bytes);
  }

  // Makes up a queue for jobs whose queue's names were lost, and reports the damage.
  absl::Status SalvageQueue(uint64_t number, const Frame& frame) {
    const std::string name = fmt::format("salvaged-{}", number);
    first_name_of_number_[number] = name;
    if (queues_.Find(name) == nullptr) queues_.Create(name);
    return context_.ReportDamage(payloads_.path(), frame.offset,
                                 "a job belongs to a queue that is missing",
                                 fmt::format("its name; its jobs are in \"{}\"", name));
  }

  ImagePayloadReader payloads_;
  Queues& queues_;
  RecoveryContext& context_;
  absl::flat_hash_map<uint64_t, std::string> first_name_of_number_;
};

}  // namespace

std::optional<ImageFrame> QueueFrameWriter::AppendNextPayload(std::string& frame) {
  const bool is_first_frame = !has_begun_;
  if (is_first_frame) {
    has_begun_ = true;
    number_of_backlog_.reserve(image_.names.size());
    number_of_alias_.reserve(image_.aliases.size());
  }

  const bool has_names_or_aliases_left = !image_.names.empty() || !image_.aliases.empty();
  // The last id is in the mark of these frames, so one is written even if no queue is left.
  const bool must_store_last_id = is_first_frame && last_id() > 0;
  if (has_names_or_aliases_left || must_store_last_id) {
    AppendNames(frame);
    NumberSomeAliases();
    return ImageFrame::kQueueNames;
  }

  const size_t size_without_jobs = frame.size();
  AppendJobs(frame);
  if (frame.size() == size_without_jobs) return std::nullopt;
  return ImageFrame::kJobs;
}

void QueueFrameWriter::AppendNames(std::string& frame) {
  while (!image_.names.empty() && frame.size() < kImageFrameBytes) {
    const QueuesImage::Name& name = image_.names.front();
    PutNumber(frame, NumberOf(name.backlog));
    PutFlag(frame, name.paused);
    PutBytes(frame, name.text);
    image_.names.pop_front();
  }
}

void QueueFrameWriter::AppendJobs(std::string& frame) {
  while (frame.size() < kImageFrameBytes) {
    const Job* job = image_.jobs.FirstFrom(next_id_);
    if (job == nullptr) return;
    next_id_ = job->id() + 1;

    const auto alias = number_of_alias_.find(job->backlog_alias.get());
    const bool was_dropped = alias == number_of_alias_.end();
    if (was_dropped) continue;
    PutNumber(frame, alias->second);
    PutJob(frame, *job);
  }
}

void QueueFrameWriter::NumberSomeAliases() {
  for (size_t count = 0; count < kAliasesPerFrame && !image_.aliases.empty(); ++count) {
    const auto [alias, backlog] = image_.aliases.back();
    number_of_alias_.emplace(alias, NumberOf(backlog));
    image_.aliases.pop_back();
  }
}

size_t QueueFrameWriter::NumberOf(const Backlog* backlog) {
  const size_t next_number = number_of_backlog_.size();
  const auto [position, is_new] = number_of_backlog_.try_emplace(backlog, next_number);
  return position->second;
}

absl::Status LoadQueues(const ImageOutline& outline, const FrameReader& reader, Queues& queues,
                        RecoveryContext& context) {
  QueueLoader loader(reader, queues, context);
  for (const Frame& frame : outline.queue_names) COPPICE_RETURN_IF_ERROR(loader.LoadNames(frame));
  for (const Frame& frame : outline.jobs) COPPICE_RETURN_IF_ERROR(loader.LoadJobs(frame));
  queues.NoteId(outline.last_job_id);
  return absl::OkStatus();
}

}  // namespace coppice
