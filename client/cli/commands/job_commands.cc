// The queue commands of producers and workers: push, lease, ack, nack, release, extend and work.

#include <fmt/core.h>

#include <algorithm>
#include <limits>
#include <utility>
#include <vector>

#include "client/cli/command.h"
#include "client/cli/commands/job_output.h"
#include "client/cli/commands/messages.h"
#include "client/cli/commands/standard_input.h"
#include "client/cli/commands/unknown_queue.h"
#include "client/cli/io/encoding.h"
#include "client/cli/io/interrupt.h"
#include "client/cli/io/line_reader.h"
#include "client/cli/io/progress.h"
#include "client/cli/io/text.h"
#include "client/cli/session.h"
#include "client/cli/work/worker.h"

namespace coppice::cli {
namespace {

constexpr std::size_t kPushBatchBytes = 4 << 20;

absl::Status FillJob(const Arguments& arguments, v1::NewJob& job) {
  if (arguments.Has("PAYLOAD") == arguments.Has("--lines")) {
    return absl::InvalidArgumentError("give either a PAYLOAD or --lines");
  }
  if (arguments.Has("--dedupe-key") &&
      (arguments.Has("--lines") || arguments.Bytes("--dedupe-key").empty())) {
    return absl::InvalidArgumentError("--dedupe-key must not be empty, and is for a single job");
  }
  job.set_payload(arguments.Bytes("PAYLOAD"));
  job.set_priority(arguments.Signed("--priority").value_or(0));
  if (const auto delay = arguments.Duration("--delay")) SetDuration(*delay, *job.mutable_delay());
  job.set_max_attempts(arguments.Unsigned("--max-attempts").value_or(0));
  job.set_dedupe_key(arguments.Bytes("--dedupe-key"));
  return absl::OkStatus();
}

absl::Status Send(Session& session, const v1::PushRequest& request) {
  const auto response = session.client.Push(request);
  if (!response.ok()) return response.status();
  for (const v1::PushResult& result : response->results()) {
    session.Report(PushJson(result).Number("revision", response->revision()),
                   std::to_string(result.id()));
    if (result.duplicate() && !session.settings.json) {
      PrintMessage(fmt::format("nothing was added: job {} has that key", result.id()));
    }
  }
  return absl::OkStatus();
}

// Returns how many jobs the file has.
absl::StatusOr<std::uint64_t> CheckLines(const ByteFile& file, const v1::Limits& limits) {
  std::uint64_t jobs = 0;
  LineReader lines(file);
  while (lines.Next()) {
    if (IsBlank(lines.line())) continue;
    ++jobs;
    if (lines.line().size() <= limits.value_bytes()) continue;
    return absl::InvalidArgumentError(
        fmt::format("line {}: the payload is {} bytes long; the limit is {}. Nothing was pushed",
                    lines.number(), lines.line().size(), limits.value_bytes()));
  }
  if (!lines.status().ok()) return lines.status();
  return jobs;
}

// Replaces the request's jobs with copies of `pattern`, whose payloads are the next lines that are
// not blank. It takes `most_jobs`, or fewer if they are large. Returns false if the lines run out.
bool FillPushBatch(LineReader& lines, const v1::NewJob& pattern, std::uint64_t most_jobs,
                   v1::PushRequest& request) {
  request.clear_jobs();
  std::size_t bytes = 0;
  while (std::cmp_less(request.jobs_size(), most_jobs) && bytes < kPushBatchBytes) {
    if (!lines.Next()) return false;
    if (IsBlank(lines.line())) continue;
    v1::NewJob& job = *request.add_jobs();
    job = pattern;
    job.set_payload(std::string(lines.line()));
    bytes += lines.line().size();
  }
  return true;
}

// Pushes a job for each line of the file. The request's one job has the options for all of them.
Outcome PushLines(Session& session, const std::string& path, v1::PushRequest request) {
  const auto info = session.client.Info();
  if (!info.ok()) return Failed(info.status());
  absl::StatusOr<ByteFile> file = ByteFile::Open(path);
  if (file.ok()) file = Decode(*std::move(file));
  const auto total = file.ok() ? CheckLines(*file, info->limits()) : file.status();
  if (!total.ok()) return Failed(AboutInput(path, total.status()));

  const v1::NewJob pattern = request.jobs(0);
  Progress progress("Pushing");
  LineReader lines(*file);
  for (std::uint64_t pushed = 0; pushed < *total; pushed += request.jobs_size()) {
    const std::uint64_t most_jobs = std::min(info->limits().operations(), *total - pushed);
    if (!FillPushBatch(lines, pattern, most_jobs, request)) {
      return Failed(AboutInput(path, absl::AbortedError("it has changed")));
    }
    absl::Status status = CheckInterrupt();
    if (status.ok()) status = Send(session, request);
    if (!status.ok()) {
      Outcome outcome = Failed(status);
      if (pushed > 0) {
        outcome.message += fmt::format("\nThe first {} went in.", Plural(pushed, "job"));
      }
      return outcome;
    }
    if (!session.output.terminal()) progress.Update(pushed, *total);
  }
  return Done();
}

Outcome PushJobs(Session& session, const Arguments& arguments) {
  v1::PushRequest request;
  request.set_queue(arguments.Bytes("NAME"));
  v1::NewJob& job = *request.add_jobs();
  if (const absl::Status status = FillJob(arguments, job); !status.ok()) {
    return Misused(std::string(status.message()));
  }
  if (const auto path = arguments.Optional("--lines")) return PushLines(session, *path, request);
  if (job.payload() == "-") {
    const absl::Status status = ReadValue(session, *job.mutable_payload());
    if (!status.ok()) return Failed(status);
  }
  return Failed(Send(session, request));
}

absl::Status PushStep(const Arguments& arguments, std::vector<v1::Operation>& steps) {
  if (arguments.Has("--lines")) return absl::InvalidArgumentError("a step takes no --lines");
  v1::PushOperation& push = *steps.emplace_back().mutable_push();
  push.set_queue(arguments.Bytes("NAME"));
  return FillJob(arguments, *push.mutable_job());
}

Outcome LeaseJobs(Session& session, const Arguments& arguments) {
  v1::LeaseRequest request;
  request.set_queue(arguments.Bytes("NAME"));
  request.set_count(arguments.Unsigned("--count").value_or(1));
  if (const auto span = arguments.Duration("--for")) {
    SetDuration(*span, *request.mutable_duration());
  }
  if (const auto wait = arguments.Duration("--wait")) SetDuration(*wait, *request.mutable_wait());
  request.set_relaxed(arguments.Has("--relaxed"));
  const InterruptWatch interrupt(session.output);
  const auto response = session.client.Lease(request, {.stop = interrupt.token()});
  if (!response.ok()) return FailedUnlessReaderLeft(response.status(), session.output);
  if (response->jobs().empty()) {
    std::string message = fmt::format("{} has no ready job, or is paused", Quote(request.queue()));
    const std::string note = NoteIfUnknownQueue(session.client, request.queue());
    if (!note.empty()) message += ": " + note;
    return Unmet(message);
  }
  JobPrinter printer(session, request.queue(), v1::JOB_STATE_LEASED);
  for (const v1::Job& job : response->jobs()) printer.Add(job);
  printer.Flush();
  return Done();
}

Outcome LeaseLost(Session& session, JsonObject json, const std::string& lease) {
  session.Report(json.Bool("lost", true));
  return Unmet(fmt::format("the lease {} has ended: it ran out, was used, or its job was removed",
                           Quote(lease)));
}

Outcome AckJobs(Session& session, const Arguments& arguments) {
  v1::AckRequest request;
  for (const std::string& lease : arguments.All("LEASE")) request.add_leases(lease);
  if (request.leases().empty()) return Misused("LEASE is missing");
  const auto response = session.client.Ack(request);
  if (!response.ok()) return Failed(response.status());
  const int acked = request.leases_size() - response->lost_size();
  JsonObject json;
  json.Number("revision", response->revision()).Number("acked", acked);
  if (response->lost().empty()) {
    session.Report(json, "Acked " + Plural(acked, "job"));
    return Done();
  }
  Outcome outcome = LeaseLost(session, json, request.leases().at(response->lost(0)));
  if (request.leases_size() > 1) {
    outcome.message += fmt::format("\nOf {} leases, {} were acked.", request.leases_size(), acked);
  }
  return outcome;
}

absl::Status AckStep(const Arguments& arguments, std::vector<v1::Operation>& steps) {
  if (!arguments.Has("LEASE")) return absl::InvalidArgumentError("LEASE is missing");
  for (const std::string& lease : arguments.All("LEASE")) {
    steps.emplace_back().mutable_ack()->set_lease(lease);
  }
  return absl::OkStatus();
}

Outcome NackJob(Session& session, const Arguments& arguments) {
  v1::NackRequest request;
  request.set_lease(arguments.Bytes("LEASE"));
  if (const auto delay = arguments.Duration("--delay")) {
    SetDuration(*delay, *request.mutable_delay());
  }
  request.set_reason(arguments.Bytes("--reason"));
  const auto response = session.client.Nack(request);
  if (!response.ok()) return Failed(response.status());
  JsonObject json;
  json.Number("revision", response->revision());
  if (response->lost()) return LeaseLost(session, json, request.lease());
  if (response->dead()) {
    session.Report(json.Bool("dead", true), "That was its last attempt: the job is dead");
  } else {
    session.Report(
        json.Bool("dead", false).Text("ready_at", FormatRfc3339(ToTime(response->ready_at()))),
        "The job is ready again at " + FormatSeconds(response->ready_at()));
  }
  return Done();
}

Outcome ReleaseJob(Session& session, const Arguments& arguments) {
  v1::ReleaseRequest request;
  request.add_leases(arguments.Bytes("LEASE"));
  const auto response = session.client.Release(request);
  if (!response.ok()) return Failed(response.status());
  JsonObject json;
  json.Number("revision", response->revision());
  if (!response->lost().empty()) return LeaseLost(session, json, request.leases(0));
  session.Report(json, "The job is ready again, and no attempt was spent");
  return Done();
}

Outcome ExtendLease(Session& session, const Arguments& arguments) {
  v1::ExtendRequest request;
  request.add_leases(arguments.Bytes("LEASE"));
  SetDuration(*arguments.Duration("DURATION"), *request.mutable_duration());
  const auto response = session.client.Extend(request);
  if (!response.ok()) return Failed(response.status());
  JsonObject json;
  json.Number("revision", response->revision());
  if (!response->lost().empty()) return LeaseLost(session, json, request.leases(0));
  session.Report(json.Text("due_at", FormatRfc3339(ToTime(response->ends_at()))),
                 "The lease ends at " + FormatSeconds(response->ends_at()));
  return Done();
}

Outcome WorkOnJobs(Session& session, const Arguments& arguments) {
  constexpr std::uint64_t kMaxConcurrency = 1000;
  const WorkOptions options{.connection = session.settings.connection,
                            .queue = arguments.Bytes("NAME"),
                            .command = arguments.All("COMMAND"),
                            .concurrency = arguments.Unsigned("--concurrency").value_or(1),
                            .lease = arguments.Duration("--for").value_or(absl::Seconds(30)),
                            .relaxed = arguments.Has("--relaxed")};
  if (options.command.empty()) return Misused("COMMAND is missing; give it after --");
  if (options.concurrency > kMaxConcurrency) {
    return Misused(fmt::format("--concurrency is at most {}", kMaxConcurrency));
  }
  return Failed(Work(options));
}

}  // namespace

std::vector<Command> JobCommands() {
  using enum Parameter::Type;
  using enum Parameter::Count;
  const Parameter name = {"NAME", "The queue", kQueue, kRequired};
  const Parameter lease = {"LEASE", "A token that `queue lease` gave", kText, kRequired};
  const Parameter relaxed = {"--relaxed", "Take one of the first few jobs, not the very first",
                             kFlag};
  return {
      {.name = "queue push",
       .summary = "Add a job, or a job for each line of a file, and print the ids",
       .examples = "coppice queue push ship order:7 --priority -1 --dedupe-key order:7\n"
                   "coppice queue push thumbnails --lines files.txt --delay 10m",
       .parameters = {name,
                      {"PAYLOAD", "Any bytes; - for standard input"},
                      {"--lines", "A job for each line that is not blank; - for standard input",
                       kFile},
                      {"--priority", "Lowest first (default 0)", kSigned},
                      {"--delay", "Not ready before this has passed", kDelay},
                      {"--max-attempts", "It is dead after this many (default 20)", kCount},
                      {"--dedupe-key", "Add nothing while a job with this key is unfinished"}},
       .run = PushJobs,
       .txn_step = PushStep},
      {.name = "queue lease",
       .summary = "Take ready jobs for a time",
       .examples = "coppice queue lease ship --for 5m --wait 30s --json",
       .parameters = {name,
                      {"--count", "The most jobs to take (default 1)", kCount},
                      {"--for", "How long they are yours (default 30s)", kDuration},
                      {"--wait", "How long to wait if none is ready", kDelay},
                      relaxed},
       .run = LeaseJobs},
      {.name = "queue ack",
       .summary = "Remove leased jobs that are done",
       .examples = "coppice queue ack 7-5f0c2a9be1d34a71",
       .parameters = {{"LEASE", lease.help, kText, kAny}},
       .run = AckJobs,
       .txn_step = AckStep},
      {.name = "queue nack",
       .summary = "Give a leased job back, to be tried again",
       .examples = "coppice queue nack 7-5f0c2a9be1d34a71 --delay 5m --reason 'carrier is down'",
       .parameters = {lease,
                      {"--delay", "Until it is ready (default: 1s, doubling up to 1h)", kDelay},
                      {"--reason", "Kept with the job, for `queue peek`"}},
       .run = NackJob},
      {.name = "queue release",
       .summary = "Hand a leased job back at once, without spending an attempt",
       .examples = "coppice queue release 7-5f0c2a9be1d34a71",
       .parameters = {lease},
       .run = ReleaseJob},
      {.name = "queue extend",
       .summary = "Keep a leased job for longer",
       .examples = "coppice queue extend 7-5f0c2a9be1d34a71 5m",
       .parameters = {lease, {"DURATION", "From now", kDuration, kRequired}},
       .run = ExtendLease},
      {.name = "queue work",
       .summary = "Run a command for each job, with the payload as its input",
       .examples = "coppice queue work thumbnails --concurrency 4 -- ./resize --width 200",
       .parameters = {name,
                      {"COMMAND", "After --. Exit status 0 acks the job, and any other nacks it",
                       kBytes, kAny},
                      {"--concurrency", "How many run at once (default 1)", kCount},
                      {"--for", "How soon a dead worker's jobs return (default 30s)", kDuration},
                      relaxed},
       .run = WorkOnJobs},
  };
}

}  // namespace coppice::cli
