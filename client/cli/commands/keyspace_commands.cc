// snapshot, fork and the keyspace group.

#include <fmt/core.h>

#include <vector>

#include "client/cli/command.h"
#include "client/cli/commands/messages.h"
#include "client/cli/io/table.h"
#include "client/cli/io/text.h"
#include "client/cli/session.h"

namespace coppice::cli {
namespace {

// Every call here that changes something answers with a revision.
Outcome ReportChange(Session& session, const auto& response, const std::string& change) {
  if (!response.ok()) return Failed(response.status());
  session.Report(JsonObject().Number("revision", response->revision()),
                 fmt::format("{} at revision {}", change, response->revision()));
  return Done();
}

Outcome Snapshot(Session& session, const Arguments& arguments) {
  v1::SnapshotRequest request;
  request.set_name(arguments.Bytes("NAME"));
  request.set_source(session.settings.keyspace);
  if (const auto ttl = arguments.Duration("--ttl")) SetDuration(*ttl, *request.mutable_ttl());
  return ReportChange(
      session, session.client.Snapshot(request),
      fmt::format("Took snapshot {} of {}", Quote(request.name()), Quote(request.source())));
}

Outcome Fork(Session& session, const Arguments& arguments) {
  v1::ForkRequest request;
  request.set_name(arguments.Bytes("NAME"));
  request.set_source(session.settings.keyspace);
  return ReportChange(
      session, session.client.Fork(request),
      fmt::format("Forked {} from {}", Quote(request.name()), Quote(request.source())));
}

Outcome Create(Session& session, const Arguments& arguments) {
  v1::CreateKeyspaceRequest request;
  request.set_name(arguments.Bytes("NAME"));
  return ReportChange(session, session.client.CreateKeyspace(request),
                      "Created " + Quote(request.name()));
}

Outcome Drop(Session& session, const Arguments& arguments) {
  v1::DropKeyspaceRequest request;
  request.set_name(arguments.Bytes("NAME"));
  const auto response = session.client.DropKeyspace(request);
  if (absl::IsNotFound(response.status())) return Unmet(std::string(response.status().message()));
  return ReportChange(session, response, "Dropped " + Quote(request.name()));
}

Outcome Rollback(Session& session, const Arguments& arguments) {
  v1::RollbackRequest request;
  request.set_name(arguments.Bytes("NAME"));
  request.set_snapshot(arguments.Bytes("--to"));
  return ReportChange(
      session, session.client.Rollback(request),
      fmt::format("Rolled {} back to {}", Quote(request.name()), Quote(request.snapshot())));
}

JsonObject KeyspaceJson(const v1::KeyspaceInfo& info) {
  JsonObject json;
  json.Text("name", info.name()).Bool("snapshot", info.snapshot()).Number("keys", info.keys());
  if (!info.source().empty()) json.Text("source", info.source());
  json.Number("created_revision", info.created_revision());
  if (info.has_created_at()) json.Text("created_at", FormatRfc3339(ToTime(info.created_at())));
  if (info.has_expires_at()) json.Text("expires_at", FormatRfc3339(ToTime(info.expires_at())));
  return json;
}

Outcome List(Session& session, const Arguments&) {
  Table table(session.output, {"NAME", "KIND", "KEYS", "CREATED", "SOURCE", "EXPIRES"});
  client::Stream<v1::ListKeyspacesResponse> stream = session.client.ListKeyspaces();
  for (v1::ListKeyspacesResponse page; stream.Next(page);) {
    for (const v1::KeyspaceInfo& info : page.keyspaces()) {
      if (session.settings.json) {
        session.Report(KeyspaceJson(info));
        continue;
      }
      const char* writable_kind = info.source().empty() ? "keyspace" : "fork";
      table.Add({info.name(), info.snapshot() ? "snapshot" : writable_kind,
                 std::to_string(info.keys()),
                 info.has_created_at() ? FormatSeconds(info.created_at()) : "", info.source(),
                 info.has_expires_at() ? FormatSeconds(info.expires_at()) : ""});
    }
  }
  table.Flush();
  return Failed(stream.status());
}

}  // namespace

std::vector<Command> KeyspaceCommands() {
  using enum Parameter::Type;
  using enum Parameter::Count;
  const Parameter new_name = {"NAME", "A name that no keyspace or snapshot has", kKeyspace,
                              kRequired};
  return {
      {.name = "snapshot",
       .summary = "Make a read-only copy of the -k keyspace",
       .examples = "coppice snapshot before-migration --ttl 24h\n"
                   "coppice scan -k before-migration",
       .parameters = {new_name, {"--ttl", "Drop it after this long (default: never)", kDuration}},
       .run = Snapshot},
      {.name = "fork",
       .summary = "Make a writable copy of the -k keyspace or snapshot",
       .examples = "coppice fork trial\n"
                   "coppice del --prefix legacy: -k trial",
       .parameters = {new_name},
       .run = Fork},
      {.name = "keyspace list",
       .summary = "List keyspaces, forks and snapshots",
       .examples = "coppice keyspace list",
       .run = List},
      {.name = "keyspace create",
       .summary = "Make an empty keyspace",
       .examples = "coppice keyspace create orders",
       .parameters = {new_name},
       .run = Create},
      {.name = "keyspace drop",
       .summary = "Remove a keyspace or snapshot; its copies stay",
       .examples = "coppice keyspace drop trial",
       .parameters = {{"NAME", "The keyspace or snapshot", kKeyspace, kRequired}},
       .run = Drop},
      {.name = "keyspace rollback",
       .summary = "Replace a keyspace's contents with a snapshot's",
       .examples = "coppice keyspace rollback default --to before-migration",
       .parameters = {{"NAME", "The keyspace to change", kKeyspace, kRequired},
                      {"--to", "The snapshot, which stays", kKeyspace, kRequired}},
       .run = Rollback},
  };
}

}  // namespace coppice::cli
