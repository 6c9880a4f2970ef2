// txn. Its steps are the other commands that have a `txn_step`.

#include <fmt/core.h>

#include <utility>
#include <vector>

#include "client/cli/command.h"
#include "client/cli/commands/job_output.h"
#include "client/cli/commands/messages.h"
#include "client/cli/commands/txn_file.h"
#include "client/cli/io/encoding.h"
#include "client/cli/io/table.h"
#include "client/cli/io/text.h"
#include "client/cli/session.h"

namespace coppice::cli {
namespace {

struct StepResult {
  JsonObject json;
  // The command, its key and what came of it.
  std::vector<std::string> row;
};

StepResult Describe(const v1::Operation& operation, const v1::Result& result) {
  const auto keyed = [](const std::string& key) { return JsonObject().Bytes("key", key); };
  switch (operation.kind_case()) {
    case v1::Operation::kGet: {
      const std::string& key = operation.get().key();
      const v1::Entry& entry = result.get().entry();
      if (!result.get().has_entry()) {
        return {keyed(key).Bool("found", false), {"get", key, "(not found)"}};
      }
      return {EntryJson(key, entry).Bool("found", true), {"get", key, entry.value()}};
    }
    case v1::Operation::kPut:
      return {keyed(operation.put().key()), {"put", operation.put().key(), "stored"}};
    case v1::Operation::kRemove: {
      const std::string& key = operation.remove().key();
      const bool found = result.remove().deleted();
      return {keyed(key).Bool("found", found), {"del", key, found ? "deleted" : "(not found)"}};
    }
    case v1::Operation::kIncrement: {
      const std::string& key = operation.increment().key();
      const std::int64_t sum = result.increment().value();
      return {keyed(key).Number("value", sum), {"incr", key, std::to_string(sum)}};
    }
    case v1::Operation::kExpire: {
      const std::string& key = operation.expire().key();
      const bool found = result.expire().found();
      return {keyed(key).Bool("found", found), {"expire", key, found ? "set" : "(not found)"}};
    }
    case v1::Operation::kPush: {
      const std::string& queue = operation.push().queue();
      const v1::PushResult& pushed = result.push();
      return {PushJson(pushed).Text("queue", queue),
              {"push", queue,
               fmt::format("job {}{}", pushed.id(), pushed.duplicate() ? " (there already)" : "")}};
    }
    case v1::Operation::kAck:
      return {JsonObject().Text("lease", operation.ack().lease()),
              {"ack", operation.ack().lease(), "acked"}};
    case v1::Operation::KIND_NOT_SET:
      break;
  }
  return {};
}

absl::StatusOr<TxnFile> ReadTxnFile(const std::string& path, const v1::Limits& limits) {
  // Escapes take up to four characters a byte.
  absl::StatusOr<ByteFile> file = ByteFile::Open(path, 4 * limits.request_bytes());
  if (file.ok()) file = Decode(*std::move(file));
  if (!file.ok()) return file.status();
  return ParseTxnFile(*file, limits);
}

Outcome Txn(Session& session, const Arguments& arguments) {
  const auto info = session.client.Info();
  if (!info.ok()) return Failed(info.status());
  const std::string& path = arguments.Bytes("FILE");
  absl::StatusOr<TxnFile> txn = ReadTxnFile(path, info->limits());
  if (!txn.ok()) {
    Outcome outcome = Failed(AboutInput(path, txn.status()));
    if (absl::IsInvalidArgument(txn.status())) outcome.exit = ExitStatus::kUsage;
    return outcome;
  }
  txn->request.set_keyspace(session.settings.keyspace);
  const auto response = session.client.Txn(txn->request);
  if (!response.ok()) return Failed(response.status());

  JsonObject json;
  json.Number("revision", response->revision());
  if (response->condition_failed()) {
    const std::uint64_t line = txn->lines.at(response->failed_step());
    session.Report(json.Bool("condition_failed", true).Number("line", line));
    const int operation = response->failed_step() - txn->request.conditions_size();
    if (operation >= 0 && txn->request.operations(operation).has_ack()) {
      return Unmet(fmt::format("nothing was written: the lease on line {} has ended", line));
    }
    return Unmet(fmt::format("nothing was written: the condition on line {} does not hold", line));
  }
  Table table(session.output, {});
  std::string results;
  for (int i = 0; i < response->results_size(); ++i) {
    StepResult step = Describe(txn->request.operations().at(i), response->results(i));
    if (session.settings.json) {
      results += fmt::format("{}{}", i == 0 ? "" : ",", step.json.json());
    } else {
      table.Add(std::move(step.row));
    }
  }
  table.Flush();
  session.Report(json.Raw("results", "[" + results + "]"),
                 fmt::format("Committed at revision {}", response->revision()));
  return Done();
}

}  // namespace

std::vector<Command> TxnCommands() {
  return {
      {.name = "txn",
       .summary = "Run a file's commands at one revision, if its conditions hold",
       .examples = "coppice txn - <<'END'\n"
                   "if order:7 absent   # also: present, revision N, value V\n"
                   "put order:7 {\"total\": 30}\n"
                   "incr stock:widget -1\n"
                   "queue push ship order:7 --priority 5\n"
                   "END",
       .parameters = {{"FILE", "One step a line, quoted as in a shell; - for standard input",
                       Parameter::Type::kFile, Parameter::Count::kRequired}},
       .run = Txn},
  };
}

}  // namespace coppice::cli
