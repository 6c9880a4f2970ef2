// query, components and the index group.

#include <absl/strings/escaping.h>
#include <fmt/core.h>

#include <vector>

#include "client/cli/command.h"
#include "client/cli/commands/cells.h"
#include "client/cli/io/byte_file.h"
#include "client/cli/io/encoding.h"
#include "client/cli/io/interrupt.h"
#include "client/cli/io/table.h"
#include "client/cli/io/text.h"
#include "client/cli/session.h"

namespace coppice::cli {
namespace {

absl::Status ReadQueryText(std::string& text) {
  constexpr std::uint64_t kMaxQueryInputBytes = 1 << 20;
  absl::StatusOr<ByteFile> file = ByteFile::Open("-", kMaxQueryInputBytes);
  if (file.ok()) file = Decode(*std::move(file));
  text.clear();
  return AboutInput("-", file.ok() ? file->Read(0, file->size(), text) : file.status());
}

Outcome RunQuery(Session& session, const Arguments& arguments) {
  const bool csv = arguments.Has("--csv");
  if (csv && session.settings.json) return Misused("give --csv or --json, not both");
  auto request = session.NewRequest<v1::QueryRequest>();
  request.set_text(arguments.Bytes("QUERY"));
  if (request.text() == "-") {
    if (const absl::Status status = ReadQueryText(*request.mutable_text()); !status.ok()) {
      return Failed(status);
    }
  }
  if (!IsUtf8(request.text())) {
    return Misused("the query is not UTF-8; pass other bytes with --param");
  }
  for (const std::string& text : arguments.All("--param")) {
    *request.add_parameters() = ParseCell(text);
  }
  request.set_explain(arguments.Has("--explain"));

  const InterruptWatch interrupt(session.output);
  client::Stream<v1::QueryResponse> stream =
      session.client.Query(request, {.stop = interrupt.token()});
  std::optional<RowPrinter> printer;
  for (v1::QueryResponse page; session.output.status().ok() && stream.Next(page);) {
    for (const std::string& step : page.plan()) {
      session.Report(JsonObject().Text("plan", step), EscapeControls(step));
    }
    if (!printer && !request.explain()) {
      printer.emplace(session, csv, std::vector(page.columns().begin(), page.columns().end()));
    }
    for (const v1::QueryRow& row : page.rows()) printer->Add(row);
  }
  if (printer) printer->Flush();
  return FailedUnlessReaderLeft(stream.status(), session.output);
}

// Splits the list of fields at the commas that are not inside double quotes.
void AddLinks(std::string_view list, v1::ComponentsRequest& request) {
  std::vector<std::string> links(1);
  bool quoted = false;
  for (const char c : list) {
    if (c == '"') quoted = !quoted;
    if (c == ',' && !quoted) {
      links.emplace_back();
    } else {
      links.back().push_back(c);
    }
  }
  for (const std::string& link : links) request.add_links(std::string(Trim(link)));
}

// A component can be larger than a page, so its line is written in pieces.
class ComponentPrinter {
 public:
  explicit ComponentPrinter(Session& session) : session_(session) {}

  // Adds the next key of a component that has `size` keys in all.
  void Add(std::uint64_t size, const std::string& key) {
    const bool json = session_.settings.json;
    std::string piece;
    if (keys_added_ == 0) {
      piece = json ? fmt::format(R"({{"size":{},"keys":[)", size) : std::to_string(size);
    }

    if (!json) {
      piece += "\t" + Escape(key);
    } else if (IsUtf8(key)) {
      const bool follows_text_key = keys_added_ > base64_keys_.size();
      if (follows_text_key) piece += ',';
      AppendJsonString(key, piece);
    } else {
      base64_keys_.push_back(absl::Base64Escape(key));
    }

    ++keys_added_;
    if (keys_added_ == size) {
      piece += json ? JsonEnding() : "\n";
      keys_added_ = 0;
      base64_keys_.clear();
    }
    session_.output.Write(piece);
  }

 private:
  std::string JsonEnding() const {
    std::string ending;
    for (const std::string& key : base64_keys_) {
      ending += ending.empty() ? R"(],"keys_base64":[)" : ",";
      ending += fmt::format("\"{}\"", key);
    }
    return ending + "]}\n";
  }

  Session& session_;
  // How many keys of the current component have been added.
  std::uint64_t keys_added_ = 0;
  // Those of them that are not UTF-8. JSON lists them apart, at the end of the line.
  std::vector<std::string> base64_keys_;
};

Outcome FindComponents(Session& session, const Arguments& arguments) {
  auto request = session.NewRequest<v1::ComponentsRequest>();
  AddLinks(arguments.Bytes("--link"), request);
  request.mutable_range()->set_prefix(arguments.Bytes("--prefix"));
  request.set_min_size(arguments.Unsigned("--min-size").value_or(0));
  const InterruptWatch interrupt(session.output);
  client::Stream<v1::ComponentsResponse> stream =
      session.client.Components(request, {.stop = interrupt.token()});
  ComponentPrinter printer(session);
  for (v1::ComponentsResponse page; session.output.status().ok() && stream.Next(page);) {
    for (const v1::Component& component : page.components()) {
      for (const std::string& key : component.keys()) printer.Add(component.size(), key);
    }
  }
  return FailedUnlessReaderLeft(stream.status(), session.output);
}

JsonObject IndexJson(const v1::IndexInfo& index) {
  JsonObject json;
  json.Text("name", index.name()).Text("field", index.field()).Number("entries", index.entries());
  if (index.building()) json.Bool("building", true);
  return json;
}

Outcome CreateIndex(Session& session, const Arguments& arguments) {
  auto request = session.NewRequest<v1::CreateIndexRequest>();
  request.set_name(arguments.Bytes("NAME"));
  request.set_field(arguments.Bytes("--field"));
  const InterruptWatch interrupt;
  const auto response = session.client.CreateIndex(request, {.stop = interrupt.token()});
  if (!response.ok()) return Failed(response.status());
  session.Report(
      IndexJson(response->index()).Number("revision", response->revision()),
      fmt::format("Indexed {} by {} at revision {}", Plural(response->index().entries(), "key"),
                  Escape(response->index().field()), response->revision()));
  return Done();
}

Outcome ListIndexes(Session& session, const Arguments&) {
  const auto response = session.client.ListIndexes(session.NewRequest<v1::ListIndexesRequest>());
  if (!response.ok()) return Failed(response.status());
  Table table(session.output, {"NAME", "FIELD", "ENTRIES", "STATE"});
  for (const v1::IndexInfo& index : response->indexes()) {
    if (session.settings.json) {
      session.Report(IndexJson(index));
    } else {
      std::vector<std::string> row = {index.name(), index.field(), std::to_string(index.entries())};
      if (index.building()) row.emplace_back("building");
      table.Add(std::move(row));
    }
  }
  table.Flush();
  return Done();
}

Outcome DropIndex(Session& session, const Arguments& arguments) {
  auto request = session.NewRequest<v1::DropIndexRequest>();
  request.set_name(arguments.Bytes("NAME"));
  const auto response = session.client.DropIndex(request);
  if (absl::IsNotFound(response.status())) return Unmet(std::string(response.status().message()));
  if (!response.ok()) return Failed(response.status());
  session.Report(
      JsonObject().Number("revision", response->revision()),
      fmt::format("Dropped {} at revision {}", Quote(request.name()), response->revision()));
  return Done();
}

}  // namespace

std::vector<Command> QueryCommands() {
  using enum Parameter::Type;
  using enum Parameter::Count;
  const Parameter name = {"NAME", "The index", kText, kRequired};
  return {
      {.name = "query",
       .summary = "Run a SELECT over JSON values, at one revision",
       .examples =
           "coppice query 'SELECT region, sum(amount) WHERE amount > ? GROUP BY region' --param "
           "500\n"
           "coppice query \"SELECT _key, user.tags[0] WHERE _key LIKE 'order:%' LIMIT 10\" --csv",
       .parameters = {{"QUERY",
                       "SELECT ... [FROM] [WHERE] [GROUP BY] [HAVING] [ORDER BY] [LIMIT], or -",
                       kBytes, kRequired},
                      {"--param",
                       "For the next ?: a JSON number, string or word, or else plain text", kBytes,
                       kAny},
                      {"--csv", "Print CSV that is safe to open in a spreadsheet", kFlag},
                      {"--explain", "Print the plan, and run nothing", kFlag}},
       .run = RunQuery},
      {.name = "components",
       .summary = "Group keys that are connected through equal values",
       .examples = "coppice components --link email,phone --prefix customer: --min-size 2",
       .parameters = {{"--link", "The fields, with commas between them", kText, kRequired},
                      {"--prefix", "Only keys that begin with this", kKey},
                      {"--min-size", "Leave out smaller groups", kPositive}},
       .run = FindComponents},
      {.name = "index create",
       .summary = "Index a field of the -k keyspace, while writes go on",
       .examples = "coppice index create by-email --field user.email",
       .parameters = {name, {"--field", "Its path", kText, kRequired}},
       .run = CreateIndex},
      {.name = "index list",
       .summary = "List the -k keyspace's indexes",
       .examples = "coppice index list",
       .run = ListIndexes},
      {.name = "index drop",
       .summary = "Remove an index",
       .examples = "coppice index drop by-email",
       .parameters = {name},
       .run = DropIndex},
  };
}

}  // namespace coppice::cli
