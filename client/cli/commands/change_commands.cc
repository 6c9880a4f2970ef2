// watch and diff.

#include <fmt/core.h>

#include <array>
#include <charconv>
#include <cstdint>
#include <optional>
#include <utility>
#include <vector>

#include "client/cli/command.h"
#include "client/cli/commands/messages.h"
#include "client/cli/commands/ranges.h"
#include "client/cli/io/interrupt.h"
#include "client/cli/io/table.h"
#include "client/cli/session.h"
#include "coppice/watcher.h"

namespace coppice::cli {
namespace {

// The name of a protocol's enum value. `names` begins with that of the value 1.
std::string_view NameOf(int type, const auto& names) {
  return type > 0 && std::cmp_less_equal(type, names.size()) ? names[type - 1] : "unknown";
}

void PrintEvent(Session& session, const v1::Event& event, Table& table) {
  const std::string_view type =
      NameOf(event.type(), std::array{"put", "delete", "expire", "reset"});
  const bool put = event.type() == v1::Event::TYPE_PUT;
  if (!session.settings.json) {
    std::vector<std::string> row = {std::to_string(event.revision()), std::string(type)};
    if (put || !event.key().empty()) row.push_back(event.key());
    if (put) row.push_back(event.value());
    table.Add(std::move(row));
    return;
  }

  JsonObject json;
  json.Text("type", type);
  if (!event.key().empty()) json.Bytes("key", event.key());
  if (put) json.Bytes("value", event.value());
  json.Number("revision", event.revision());
  if (event.has_expires_at()) json.Text("expires_at", FormatRfc3339(ToTime(event.expires_at())));
  if (event.more()) json.Bool("more", true);
  if (event.initial()) json.Bool("initial", true);
  session.Report(json);
}

// In hexadecimal, since many readers of JSON cannot hold a number of 64 bits.
std::string FormatLineage(std::uint64_t lineage) { return fmt::format("{:016x}", lineage); }

std::optional<std::uint64_t> ParseLineage(const std::string& text) {
  constexpr int kBase = 16;
  std::uint64_t lineage = 0;
  std::from_chars(text.data(), text.data() + text.size(), lineage, kBase);
  if (lineage == 0 || FormatLineage(lineage) != text) return std::nullopt;
  return lineage;
}

// Prints the marks of --progress: while nothing changes, and as soon as there is a new lineage.
class ProgressPrinter {
 public:
  explicit ProgressPrinter(Session& session) : session_(session) {}

  // Call it after the page's events have been printed.
  void Add(const v1::WatchResponse& page) {
    if (page.loading()) return;
    const bool is_new_lineage = page.lineage() != lineage_;
    lineage_ = page.lineage();
    // Only JSON shows the lineage.
    const bool announces_lineage = is_new_lineage && session_.settings.json;
    if (!page.events().empty() && !announces_lineage) return;

    JsonObject json;
    json.Text("type", "progress").Number("revision", page.revision());
    if (lineage_ != 0) json.Text("lineage", FormatLineage(lineage_));
    session_.Report(json, fmt::format("{}\tprogress", page.revision()));
  }

 private:
  Session& session_;
  std::uint64_t lineage_ = 0;  // An older server has none.
};

// Fails, with a message for the user, if the arguments do not go together.
absl::StatusOr<v1::WatchRequest> ToWatchRequest(Session& session, const Arguments& arguments) {
  auto request = RangeRequest<v1::WatchRequest>(session, arguments);
  if (const auto key = arguments.Optional("KEY")) {
    if (key->empty() || request.range().ByteSizeLong() > 0) {
      return absl::InvalidArgumentError("give either a KEY that is not empty, or a range");
    }
    request.clear_range();
    request.set_key(*key);
  }

  request.set_initial(arguments.Has("--initial"));
  if (const auto revision = arguments.Unsigned("--from-revision")) {
    request.set_from_revision(*revision);
  }
  if (request.initial() && request.has_from_revision()) {
    return absl::InvalidArgumentError("give --initial or --from-revision, not both");
  }

  if (const auto text = arguments.Optional("--lineage")) {
    if (!request.has_from_revision()) {
      return absl::InvalidArgumentError("--lineage goes with --from-revision");
    }
    const std::optional<std::uint64_t> lineage = ParseLineage(*text);
    if (!lineage) {
      return absl::InvalidArgumentError(
          "--lineage takes the 16 digits that --progress --json prints");
    }
    request.set_lineage(*lineage);
  }
  return request;
}

Outcome WatchKeys(Session& session, const Arguments& arguments) {
  if (const auto refusal = RefuseEmptyEnd(arguments)) return *refusal;
  const absl::StatusOr<v1::WatchRequest> request = ToWatchRequest(session, arguments);
  if (!request.ok()) return Misused(std::string(request.status().message()));

  const InterruptWatch interrupt(session.output);
  const auto report = [](const absl::Status& lost) {
    PrintMessage(lost.ok() ? "the watch goes on" : std::string(lost.message()) + "; trying again");
  };
  client::Watcher watcher(session.client, *request,
                          {.on_connection = report, .stop = interrupt.token()});
  Table table(session.output, {});
  ProgressPrinter progress(session);
  for (v1::WatchResponse page; session.output.status().ok() && watcher.Next(page);) {
    for (const v1::Event& event : page.events()) PrintEvent(session, event, table);
    table.Flush();
    if (arguments.Has("--progress")) progress.Add(page);
    session.output.Flush();
  }
  return interrupt.token().stop_requested() ? Done() : Failed(watcher.status());
}

void PrintChange(Session& session, const v1::Change& change, Table& table) {
  const std::string_view type = NameOf(change.type(), std::array{"added", "removed", "changed"});
  JsonObject json;
  json.Text("type", type).Bytes("key", change.key());
  std::vector<std::string> row = {std::string(type), change.key()};
  const bool expiry_differs = change.before().expires_at().SerializeAsString() !=
                              change.after().expires_at().SerializeAsString();
  const auto add = [&](const std::string& name, bool present, const v1::Entry& entry) {
    row.push_back(entry.value());
    if (present) json.Bytes(name, entry.value());
    if (!entry.has_expires_at()) return;
    json.Text(name + "_expires_at", FormatRfc3339(ToTime(entry.expires_at())));
    if (expiry_differs) row.back() += " (until " + FormatSeconds(entry.expires_at()) + ")";
  };
  add("old", change.has_before(), change.before());
  add("new", change.has_after(), change.after());
  if (session.settings.json) {
    session.Report(json);
  } else {
    table.Add(std::move(row));
  }
}

Outcome DiffKeyspaces(Session& session, const Arguments& arguments) {
  if (const auto refusal = RefuseEmptyEnd(arguments)) return *refusal;
  v1::DiffRequest request;
  request.set_before(arguments.Bytes("A"));
  request.set_after(arguments.Bytes("B"));
  FillRange(arguments, *request.mutable_range());
  const InterruptWatch interrupt(session.output);
  client::Stream<v1::DiffResponse> stream =
      session.client.Diff(request, {.stop = interrupt.token()});
  Table table(session.output, {"CHANGE", "KEY", "OLD", "NEW"});
  v1::Change whole;
  for (v1::DiffResponse page; session.output.status().ok() && stream.Next(page);) {
    for (const v1::Change& part : page.changes()) {
      whole.MergeFrom(part);
      if (part.more()) continue;
      PrintChange(session, whole, table);
      whole = v1::Change();
    }
  }
  table.Flush();
  return FailedUnlessReaderLeft(stream.status(), session.output);
}

}  // namespace

std::vector<Command> ChangeCommands() {
  using enum Parameter::Type;
  using enum Parameter::Count;
  const auto [prefix, from, to] = RangeParameters();
  return {
      {.name = "watch",
       .summary = "Print each change as it happens, reconnecting by itself",
       .examples = "coppice watch --prefix config: --initial --json\n"
                   "coppice watch leader --from-revision 1200",
       .parameters =
           {{"KEY", "Only this key", kKey},
            prefix,
            from,
            to,
            {"--initial", "Print the present contents first, and again after a reset", kFlag},
            {"--from-revision", "Start with the changes after this revision", kUnsigned},
            {"--lineage", "Of that revision; if the data has another, start with a reset"},
            {"--progress", "While nothing changes, print the revision each second", kFlag}},
       .run = WatchKeys},
      {.name = "diff",
       .summary = "List what was added, removed and changed from A to B",
       .examples = "coppice diff default trial --prefix user:",
       .parameters = {{"A", "A keyspace or snapshot", kKeyspace, kRequired},
                      {"B", "Another", kKeyspace, kRequired},
                      prefix,
                      from,
                      to},
       .run = DiffKeyspaces},
  };
}

}  // namespace coppice::cli
