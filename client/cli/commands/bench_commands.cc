// bench: load on a scratch keyspace, which is dropped afterwards.

#include <fmt/core.h>

#include <chrono>
#include <random>
#include <vector>

#include "client/cli/command.h"
#include "client/cli/io/interrupt.h"
#include "client/cli/io/table.h"
#include "client/cli/session.h"
#include "client/load/load.h"

namespace coppice::cli {
namespace {

struct Trial {
  const char* name;
  load::Transport transport;
  load::Operation operation;
};

constexpr Trial kTrials[] = {
    {"pipeline get", load::Transport::kPipeline, load::Operation::kGet},
    {"pipeline put", load::Transport::kPipeline, load::Operation::kPut},
    {"unary get", load::Transport::kUnary, load::Operation::kGet},
    {"unary put", load::Transport::kUnary, load::Operation::kPut},
};

absl::Status Checked(const absl::StatusOr<load::LoadResult>& result) {
  if (!result.ok()) return result.status();
  if (result->errors == 0) return CheckInterrupt();
  return absl::InternalError(fmt::format("{} of {} operations failed; the first: {}",
                                         result->errors, result->operations, result->first_error));
}

std::string Milliseconds(std::chrono::duration<double, std::milli> time) {
  return fmt::format("{:.3f}", time.count());
}

absl::Status RunTrials(Session& session, load::LoadOptions options) {
  absl::Status status = Checked(load::Preload(options));
  Table table(session.output, {"WORK", "PER SECOND", "P50 MS", "P99 MS"});
  for (const Trial& trial : kTrials) {
    if (!status.ok()) break;
    options.transport = trial.transport;
    options.workload.operation = trial.operation;
    const absl::StatusOr<load::LoadResult> result = load::RunLoad(options);
    status = Checked(result);
    if (!status.ok()) break;
    const auto rate = static_cast<std::uint64_t>(result->operations_per_second);
    session.Report(JsonObject()
                       .Text("work", trial.name)
                       .Number("per_second", rate)
                       .Raw("p50_milliseconds", Milliseconds(result->p50))
                       .Raw("p99_milliseconds", Milliseconds(result->p99)));
    if (session.settings.json) continue;
    table.Add(
        {trial.name, std::to_string(rate), Milliseconds(result->p50), Milliseconds(result->p99)});
  }
  table.Flush();
  return status;
}

Outcome Bench(Session& session, const Arguments& arguments) {
  const std::uint64_t clients = arguments.Unsigned("--clients").value_or(50);
  const std::uint64_t batch = arguments.Unsigned("--batch").value_or(64);
  const std::uint64_t value_bytes = arguments.Unsigned("--value-bytes").value_or(100);
  constexpr std::uint64_t kMostClients = 10'000;
  constexpr std::uint64_t kLargestBatch = 10'000;
  constexpr std::uint64_t kLargestBatchBytes = 8 << 20;
  if (clients > kMostClients || batch > kLargestBatch) {
    return Misused("--clients and --batch go up to 10000");
  }
  if (value_bytes > kLargestBatchBytes / batch) {
    return Misused("a batch of such values is over 8 MiB");
  }

  const load::LoadOptions options{
      .server = session.settings.connection,
      .keyspace = fmt::format("bench-{:08x}", std::random_device()()),
      .workload = {.dataset = {.keys = arguments.Unsigned("--keys").value_or(100'000),
                               .value_bytes = value_bytes},
                   .clients = static_cast<int>(clients),
                   .batch = static_cast<int>(batch),
                   .duration = absl::ToChronoNanoseconds(
                       arguments.Duration("--for").value_or(absl::Seconds(2)))}};

  CatchInterrupts();  // So that Ctrl-C drops the keyspace.
  v1::CreateKeyspaceRequest create;
  create.set_name(options.keyspace);
  absl::Status status = session.client.CreateKeyspace(create).status();
  if (!status.ok()) return Failed(status);
  status = RunTrials(session, options);
  ClearInterrupt();
  v1::DropKeyspaceRequest drop;
  drop.set_name(options.keyspace);
  status.Update(session.client.DropKeyspace(drop).status());
  return Failed(status);
}

}  // namespace

std::vector<Command> BenchCommands() {
  using enum Parameter::Type;
  return {{.name = "bench",
           .summary = "Measure gets and puts, in a scratch keyspace",
           .examples = "coppice bench\n"
                       "coppice bench --keys 1000000 --clients 8 --for 10s",
           .parameters = {{"--keys", "How many keys of 16 bytes to load (100000)", kPositive},
                          {"--value-bytes", "The size of a value (100)", kUnsigned},
                          {"--clients", "Connections (50)", kPositive},
                          {"--batch", "Operations in a pipeline's batch (64)", kPositive},
                          {"--for", "How long each of the four trials runs (2s)", kDuration}},
           .run = Bench}};
}

}  // namespace coppice::cli
