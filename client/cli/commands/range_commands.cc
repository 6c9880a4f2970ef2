// scan, count and export.

#include <optional>
#include <vector>

#include "client/cli/command.h"
#include "client/cli/commands/messages.h"
#include "client/cli/commands/ranges.h"
#include "client/cli/io/interrupt.h"
#include "client/cli/io/progress.h"
#include "client/cli/io/table.h"
#include "client/cli/session.h"

namespace coppice::cli {
namespace {

// Stops early if the output fails.
absl::Status ForEachPage(Session& session, const v1::ScanRequest& request, const auto& visit) {
  const InterruptWatch interrupt;
  client::Stream<v1::ScanResponse> stream =
      session.client.Scan(request, {.stop = interrupt.token()});
  for (v1::ScanResponse page; session.output.status().ok() && stream.Next(page);) visit(page);
  return stream.status();
}

Outcome Scan(Session& session, const Arguments& arguments) {
  if (const auto refusal = RefuseEmptyEnd(arguments)) return *refusal;
  auto request = RangeRequest<v1::ScanRequest>(session, arguments);
  request.set_reverse(arguments.Has("--reverse"));
  request.set_limit(arguments.Unsigned("--limit").value_or(0));
  request.set_keys_only(arguments.Has("--keys-only"));
  Table table(session.output, request.keys_only()
                                  ? std::vector<std::string>()
                                  : std::vector<std::string>{"KEY", "VALUE", "EXPIRES"});
  const absl::Status status = ForEachPage(session, request, [&](const v1::ScanResponse& page) {
    for (const v1::Entry& entry : page.entries()) {
      if (session.settings.json) {
        session.Report(EntryJson(entry.key(), entry, !request.keys_only()));
      } else if (request.keys_only()) {
        table.Add({entry.key()});
      } else if (entry.has_expires_at()) {
        table.Add({entry.key(), entry.value(), FormatSeconds(entry.expires_at())});
      } else {
        table.Add({entry.key(), entry.value()});
      }
    }
  });
  table.Flush();
  return Failed(status);
}

Outcome CountKeys(Session& session, const Arguments& arguments) {
  if (const auto refusal = RefuseEmptyEnd(arguments)) return *refusal;
  const auto response = session.client.Count(RangeRequest<v1::CountRequest>(session, arguments));
  if (!response.ok()) return Failed(response.status());
  session.Report(
      JsonObject().Number("count", response->count()).Number("revision", response->revision()),
      std::to_string(response->count()));
  return Done();
}

Outcome Export(Session& session, const Arguments& arguments) {
  if (const auto refusal = RefuseEmptyEnd(arguments)) return *refusal;
  const auto total = session.client.Count(RangeRequest<v1::CountRequest>(session, arguments));
  if (!total.ok()) return Failed(total.status());
  Progress progress("Exporting");
  std::uint64_t done = 0;
  const auto request = RangeRequest<v1::ScanRequest>(session, arguments);
  return Failed(ForEachPage(session, request, [&](const v1::ScanResponse& page) {
    for (const v1::Entry& entry : page.entries()) {
      session.output.Line(EntryJson(entry.key(), entry).json());
    }
    done += page.entries_size();
    if (!session.output.terminal()) progress.Update(done, total->count());
  }));
}

}  // namespace

std::vector<Command> RangeCommands() {
  using enum Parameter::Type;
  const auto [prefix, from, to] = RangeParameters();
  return {
      {.name = "scan",
       .summary = "List entries in key order, at one revision",
       .examples = "coppice scan --prefix user: --limit 10\n"
                   "coppice scan --from log:2024 --to log:2025 --reverse --keys-only",
       .parameters = {prefix,
                      from,
                      to,
                      {"--reverse", "Start at the last key and go down", kFlag},
                      {"--limit", "Stop after this many", kPositive},
                      {"--keys-only", "Leave the values out", kFlag}},
       .run = Scan},
      {.name = "count",
       .summary = "Count keys",
       .examples = "coppice count --prefix user:",
       .parameters = {prefix, from, to},
       .run = CountKeys},
      {.name = "export",
       .summary = "Print entries as JSON Lines that import reads",
       .examples = "coppice export --prefix user: > users.jsonl\n"
                   "coppice export | coppice import - -k copy",
       .parameters = {prefix, from, to},
       .run = Export},
  };
}

}  // namespace coppice::cli
