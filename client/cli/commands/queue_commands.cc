// The queue commands of whoever looks after the queues.

#include <fmt/core.h>

#include <algorithm>
#include <vector>

#include "client/cli/command.h"
#include "client/cli/commands/job_output.h"
#include "client/cli/commands/messages.h"
#include "client/cli/commands/unknown_queue.h"
#include "client/cli/io/interrupt.h"
#include "client/cli/io/table.h"
#include "client/cli/io/text.h"
#include "client/cli/session.h"

namespace coppice::cli {
namespace {

template <typename Request>
Request QueueRequest(const Arguments& arguments) {
  Request request;
  request.set_queue(arguments.Bytes("NAME"));
  return request;
}

v1::JobState StateCalled(std::string_view name) {
  return static_cast<v1::JobState>(std::ranges::find(kStateNames, name) - kStateNames.begin());
}

// The end of a command that found no job to act on.
Outcome FoundNoJob(const Session& session, const Arguments& arguments) {
  return {.message = NoteIfUnknownQueue(session.client, arguments.Bytes("NAME"))};
}

JsonObject RevisionJson(const auto& response) {
  return JsonObject().Number("revision", response->revision());
}

absl::Duration AgeIn(const v1::QueueStats& stats) {
  return absl::Seconds(stats.oldest_age().seconds()) +
         absl::Nanoseconds(stats.oldest_age().nanos());
}

JsonObject StatsJson(const v1::QueueStats& stats) {
  JsonObject json;
  json.Text("name", stats.name()).Number("ready", stats.ready()).Number("delayed", stats.delayed());
  json.Number("leased", stats.leased()).Number("dead", stats.dead()).Bool("paused", stats.paused());
  if (stats.has_oldest_age()) {
    json.Raw("oldest_age_seconds", fmt::format("{:.3f}", absl::ToDoubleSeconds(AgeIn(stats))));
  }
  json.Number("waiting_workers", stats.waiting_workers()).Number("names", stats.names());
  if (stats.names() > 1) json.Text("first_name", stats.first_name());
  return json;
}

std::string NoteOn(const v1::QueueStats& stats) {
  if (stats.names() == 0) return "not in use";
  std::string note = stats.paused() ? "paused" : "";
  if (stats.names() == 1) return note;
  return fmt::format(
      "{}{}merged with {}", note, note.empty() ? "" : ", ",
      stats.name() == stats.first_name() ? Plural(stats.names() - 1, "other") : stats.first_name());
}

void PrintStats(Session& session, const v1::QueueStats& stats, Table& table) {
  if (session.settings.json) {
    session.Report(StatsJson(stats));
    return;
  }
  const absl::Duration age = absl::Trunc(AgeIn(stats), absl::Seconds(1));
  const std::string oldest = age == absl::ZeroDuration() ? "0s" : absl::FormatDuration(age);
  table.Add({stats.name(), std::to_string(stats.ready()), std::to_string(stats.delayed()),
             std::to_string(stats.leased()), std::to_string(stats.dead()),
             stats.has_oldest_age() ? oldest : "-", std::to_string(stats.waiting_workers()),
             NoteOn(stats)});
}

Table StatsTable(Session& session) {
  return {session.output,
          {"NAME", "READY", "DELAYED", "LEASED", "DEAD", "OLDEST", "WAITING", "NOTE"}};
}

Outcome ListQueues(Session& session, const Arguments&) {
  Table table = StatsTable(session);
  client::Stream<v1::ListQueuesResponse> stream = session.client.ListQueues();
  for (v1::ListQueuesResponse page; stream.Next(page);) {
    for (const v1::QueueStats& stats : page.queues()) PrintStats(session, stats, table);
  }
  table.Flush();
  return Failed(stream.status());
}

Outcome ShowQueue(Session& session, const Arguments& arguments) {
  const auto response = session.client.QueueStats(QueueRequest<v1::QueueStatsRequest>(arguments));
  if (!response.ok()) return Failed(response.status());
  Table table = StatsTable(session);
  PrintStats(session, response->stats(), table);
  table.Flush();
  return Done();
}

Outcome PeekJobs(Session& session, const Arguments& arguments) {
  auto request = QueueRequest<v1::PeekRequest>(arguments);
  const std::string state = arguments.Optional("--state").value_or("ready");
  request.set_state(StateCalled(state));
  request.set_limit(arguments.Unsigned("--limit").value_or(0));
  JobPrinter printer(session, request.queue(), request.state());
  std::uint64_t shown = 0;
  std::uint64_t total = 0;
  client::Stream<v1::PeekResponse> stream = session.client.Peek(request);
  for (v1::PeekResponse page; stream.Next(page);) {
    for (const v1::Job& job : page.jobs()) printer.Add(job);
    shown += page.jobs_size();
    total = page.total();
  }
  printer.Flush();
  if (!stream.status().ok()) return Failed(stream.status());
  if (total == 0) return FoundNoJob(session, arguments);
  if (shown == total || request.limit() > 0) return Done();
  return {.message = fmt::format("these are the first {} of {}; --limit shows more", shown,
                                 Plural(total, state + " job"))};
}

Outcome CancelJob(Session& session, const Arguments& arguments) {
  v1::CancelRequest request;
  request.set_id(*arguments.Unsigned("ID"));
  const auto response = session.client.Cancel(request);
  if (!response.ok()) return Failed(response.status());
  if (!response->found()) return Unmet(fmt::format("there is no job {}", request.id()));
  session.Report(RevisionJson(response), fmt::format("Cancelled job {}", request.id()));
  return Done();
}

Outcome RetryJobs(Session& session, const Arguments& arguments) {
  auto request = QueueRequest<v1::RetryRequest>(arguments);
  if (const auto id = arguments.Unsigned("ID")) request.set_id(*id);
  const InterruptWatch interrupt;
  const auto response = session.client.Retry(request, {.stop = interrupt.token()});
  if (!response.ok()) return Failed(response.status());
  if (request.has_id() && response->retried() == 0) {
    return Unmet(fmt::format("{} has no dead job {}", Quote(request.queue()), request.id()));
  }
  session.Report(RevisionJson(response).Number("retried", response->retried()),
                 "Retried " + Plural(response->retried(), "dead job"));
  return response->retried() == 0 ? FoundNoJob(session, arguments) : Done();
}

Outcome PurgeJobs(Session& session, const Arguments& arguments) {
  auto request = QueueRequest<v1::PurgeRequest>(arguments);
  const std::string state = arguments.Optional("--state").value_or("dead");
  request.set_state(StateCalled(state));
  if (const auto age = arguments.Duration("--older-than")) {
    SetDuration(*age, *request.mutable_older_than());
  }
  const InterruptWatch interrupt;
  const auto response = session.client.Purge(request, {.stop = interrupt.token()});
  if (!response.ok()) return Failed(response.status());
  session.Report(RevisionJson(response).Number("purged", response->purged()),
                 "Purged " + Plural(response->purged(), state + " job"));
  return response->purged() == 0 ? FoundNoJob(session, arguments) : Done();
}

Outcome PauseQueue(Session& session, const Arguments& arguments) {
  const auto response = session.client.Pause(QueueRequest<v1::PauseRequest>(arguments));
  if (!response.ok()) return Failed(response.status());
  session.Report(RevisionJson(response), "Paused " + Quote(arguments.Bytes("NAME")));
  return Done();
}

Outcome ResumeQueue(Session& session, const Arguments& arguments) {
  const auto response = session.client.Resume(QueueRequest<v1::ResumeRequest>(arguments));
  if (!response.ok()) return Failed(response.status());
  session.Report(RevisionJson(response), Quote(arguments.Bytes("NAME")) + " is not paused now");
  return Done();
}

Outcome DropQueue(Session& session, const Arguments& arguments) {
  const auto request = QueueRequest<v1::DropQueueRequest>(arguments);
  const auto response = session.client.DropQueue(request);
  if (absl::IsNotFound(response.status())) return Unmet(std::string(response.status().message()));
  if (!response.ok()) return Failed(response.status());
  session.Report(RevisionJson(response).Number("dropped", response->dropped()),
                 fmt::format("Dropped {} with {}", Quote(request.queue()),
                             Plural(response->dropped(), "job")));
  return Done();
}

Outcome MergeQueues(Session& session, const Arguments& arguments) {
  v1::MergeRequest request;
  request.set_queue(arguments.Bytes("A"));
  request.set_other(arguments.Bytes("B"));
  const auto response = session.client.Merge(request);
  if (!response.ok()) return Failed(response.status());
  session.Report(
      RevisionJson(response).Bool("already_merged", response->already_merged()),
      fmt::format("{} and {} {} one queue", Quote(request.queue()), Quote(request.other()),
                  response->already_merged() ? "were already" : "are now"));
  return Done();
}

Outcome MoveJobs(Session& session, const Arguments& arguments) {
  v1::MoveRequest request;
  request.set_source(arguments.Bytes("FROM"));
  request.set_target(arguments.Bytes("TO"));
  if (const auto id = arguments.Unsigned("--job")) request.set_id(*id);
  const auto response = session.client.Move(request);
  if (!response.ok()) return Failed(response.status());
  if (request.has_id() && response->moved() == 0) {
    return Unmet(fmt::format("{} has no job {}", Quote(request.source()), request.id()));
  }
  session.Report(RevisionJson(response).Number("moved", response->moved()),
                 fmt::format("Moved {} from {} to {}", Plural(response->moved(), "job"),
                             Quote(request.source()), Quote(request.target())));
  return Done();
}

}  // namespace

std::vector<Command> QueueCommands() {
  using enum Parameter::Type;
  using enum Parameter::Count;
  const Parameter name = {"NAME", "The queue", kQueue, kRequired};
  const std::vector<std::string_view> states(kStateNames.begin() + 1, kStateNames.end());
  return {
      {.name = "queue list",
       .summary = "List queues with their statistics",
       .examples = "coppice queue list",
       .run = ListQueues},
      {.name = "queue stats",
       .summary = "Count a queue's jobs, and show the oldest one's age",
       .examples = "coppice queue stats ship --json",
       .parameters = {name},
       .run = ShowQueue},
      {.name = "queue peek",
       .summary = "Show the first jobs without taking them",
       .examples = "coppice queue peek ship --state dead",
       .parameters = {name,
                      {"--state", "Which jobs (default ready)", kChoice, kOptional, states},
                      {"--limit", "The most to show (default 100, at most 10000)", kCount}},
       .run = PeekJobs},
      {.name = "queue cancel",
       .summary = "Remove a job in any state",
       .examples = "coppice queue cancel 7",
       .parameters = {{"ID", "The job", kUnsigned, kRequired}},
       .run = CancelJob},
      {.name = "queue retry",
       .summary = "Make dead jobs ready, with all their attempts anew",
       .examples = "coppice queue retry ship",
       .parameters = {name, {"ID", "Only this job", kUnsigned}},
       .run = RetryJobs},
      {.name = "queue purge",
       .summary = "Remove a queue's dead jobs, or those in another state",
       .examples = "coppice queue purge ship --older-than 7d\n"
                   "coppice queue purge ship --state delayed",
       .parameters = {name,
                      {"--state", "Which jobs (default dead)", kChoice, kOptional, states},
                      {"--older-than", "Only if they died, or else were pushed, this long ago",
                       kDelay}},
       .run = PurgeJobs},
      {.name = "queue pause",
       .summary = "Stop giving out a queue's jobs",
       .examples = "coppice queue pause ship",
       .parameters = {name},
       .run = PauseQueue},
      {.name = "queue resume",
       .summary = "End a pause",
       .examples = "coppice queue resume ship",
       .parameters = {name},
       .run = ResumeQueue},
      {.name = "queue merge",
       .summary = "Make two names mean one queue from now on",
       .examples = "coppice queue merge ship-eu ship-us",
       .parameters = {{"A", "A queue", kQueue, kRequired}, {"B", "Another", kQueue, kRequired}},
       .run = MergeQueues},
      {.name = "queue move",
       .summary = "Move jobs to another queue; the two stay separate",
       .examples = "coppice queue move ship-eu ship-us\n"
                   "coppice queue move ship urgent --job 7",
       .parameters = {{"FROM", "The queue that is left", kQueue, kRequired},
                      {"TO", "The queue that gets the jobs", kQueue, kRequired},
                      {"--job", "Only the job with this id", kUnsigned}},
       .run = MoveJobs},
      {.name = "queue drop",
       .summary = "Remove a queue with all its jobs and merged names",
       .examples = "coppice queue drop ship",
       .parameters = {name},
       .run = DropQueue},
  };
}

}  // namespace coppice::cli
