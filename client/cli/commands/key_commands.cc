// put, get, del, incr and expire, as commands and as steps of a transaction.

#include <fmt/core.h>

#include <algorithm>
#include <vector>

#include "client/cli/command.h"
#include "client/cli/commands/messages.h"
#include "client/cli/commands/standard_input.h"
#include "client/cli/io/text.h"
#include "client/cli/session.h"

namespace coppice::cli {
namespace {

using Steps = std::vector<v1::Operation>;

Outcome NoSuchKey(const Session& session, const std::string& key) {
  return Unmet(fmt::format("no key {} in {}", Quote(key), Quote(session.settings.keyspace)));
}

// A request and the operation of the same name have the same fields, so one Fill serves both.
absl::Status FillPut(const Arguments& arguments, auto& put) {
  if (arguments.Has("--if-absent") && arguments.Has("--if-revision")) {
    return absl::InvalidArgumentError("give --if-absent or --if-revision, not both");
  }
  put.set_key(arguments.Bytes("KEY"));
  put.set_value(arguments.Bytes("VALUE"));
  if (const auto ttl = arguments.Duration("--ttl")) {
    SetDuration(*ttl, *put.mutable_expiry()->mutable_ttl());
  }
  if (arguments.Has("--if-absent")) put.mutable_expect()->set_present(false);
  if (const auto revision = arguments.Unsigned("--if-revision")) {
    put.mutable_expect()->set_revision(*revision);
  }
  return absl::OkStatus();
}

void FillIncrement(const Arguments& arguments, auto& increment) {
  increment.set_key(arguments.Bytes("KEY"));
  increment.set_delta(arguments.Signed("DELTA").value_or(1));
  if (const auto ttl = arguments.Duration("--ttl")) {
    SetDuration(*ttl, *increment.mutable_expiry_if_new()->mutable_ttl());
  }
}

void FillExpire(const Arguments& arguments, auto& expire) {
  expire.set_key(arguments.Bytes("KEY"));
  if (const auto ttl = arguments.Duration("DURATION")) {
    SetDuration(*ttl, *expire.mutable_expiry()->mutable_ttl());
  }
}

Outcome Put(Session& session, const Arguments& arguments) {
  auto request = session.NewRequest<v1::PutRequest>();
  if (const absl::Status status = FillPut(arguments, request); !status.ok()) {
    return Misused(std::string(status.message()));
  }
  if (request.value() == "-") {
    const absl::Status status = ReadValue(session, *request.mutable_value());
    if (!status.ok()) return Failed(status);
  }
  const auto response = session.client.Put(request);
  if (!response.ok()) return Failed(response.status());
  JsonObject json;
  json.Number("revision", response->revision());
  if (!response->condition_failed()) {
    session.Report(json, fmt::format("Stored at revision {}", response->revision()));
    return Done();
  }
  session.Report(json.Bool("condition_failed", true));
  const std::uint64_t revision = request.expect().revision();
  return Unmet(
      fmt::format("nothing was stored: the key {} {}", Quote(request.key()),
                  revision == 0 ? "exists" : fmt::format("is not at revision {}", revision)));
}

absl::Status PutStep(const Arguments& arguments, Steps& steps) {
  return FillPut(arguments, *steps.emplace_back().mutable_put());
}

Outcome Get(Session& session, const Arguments& arguments) {
  auto request = session.NewRequest<v1::GetRequest>();
  request.set_key(arguments.Bytes("KEY"));
  const auto response = session.client.Get(request);
  if (!response.ok()) return Failed(response.status());
  if (!response->has_entry()) return NoSuchKey(session, request.key());
  const std::string& value = response->entry().value();
  if (session.settings.json) {
    session.Report(EntryJson(request.key(), response->entry()));
  } else if (session.output.terminal()) {
    session.output.Write(EscapeControls(value));
    if (!value.ends_with('\n')) session.output.Write("\n");
  } else {
    session.output.Write(value);
  }
  return Done();
}

absl::Status GetStep(const Arguments& arguments, Steps& steps) {
  steps.emplace_back().mutable_get()->set_key(arguments.Bytes("KEY"));
  return absl::OkStatus();
}

void ReportDeleted(Session& session, std::uint64_t deleted, std::uint64_t revision) {
  session.Report(JsonObject().Number("revision", revision).Number("deleted", deleted),
                 fmt::format("Deleted {}", Plural(deleted, "key")));
}

Outcome Delete(Session& session, const Arguments& arguments) {
  if (arguments.Has("KEY") == arguments.Has("--prefix")) {
    return Misused("del takes either keys or --prefix");
  }
  if (arguments.Has("--prefix")) {
    auto request = session.NewRequest<v1::DeleteRangeRequest>();
    request.mutable_range()->set_prefix(arguments.Bytes("--prefix"));
    const auto response = session.client.DeleteRange(request);
    if (!response.ok()) return Failed(response.status());
    ReportDeleted(session, response->deleted(), response->revision());
    return Done();
  }
  const std::vector<std::string>& keys = arguments.All("KEY");
  auto request = session.NewRequest<v1::TxnRequest>();
  for (const std::string& key : keys) request.add_operations()->mutable_remove()->set_key(key);
  const auto response = session.client.Txn(request);
  if (!response.ok()) return Failed(response.status());
  const auto deleted = std::ranges::count_if(
      response->results(), [](const v1::Result& result) { return result.remove().deleted(); });
  if (deleted > 0 || session.settings.json) ReportDeleted(session, deleted, response->revision());
  if (deleted > 0) return Done();
  return keys.size() == 1 ? NoSuchKey(session, keys[0]) : Unmet("none of the keys exists");
}

absl::Status DeleteStep(const Arguments& arguments, Steps& steps) {
  if (arguments.Has("--prefix") || !arguments.Has("KEY")) {
    return absl::InvalidArgumentError("in a transaction, del takes keys and no --prefix");
  }
  for (const std::string& key : arguments.All("KEY")) {
    steps.emplace_back().mutable_remove()->set_key(key);
  }
  return absl::OkStatus();
}

Outcome Increment(Session& session, const Arguments& arguments) {
  auto request = session.NewRequest<v1::IncrementRequest>();
  FillIncrement(arguments, request);
  const auto response = session.client.Increment(request);
  if (!response.ok()) return Failed(response.status());
  session.Report(
      JsonObject().Number("value", response->value()).Number("revision", response->revision()),
      std::to_string(response->value()));
  return Done();
}

absl::Status IncrementStep(const Arguments& arguments, Steps& steps) {
  FillIncrement(arguments, *steps.emplace_back().mutable_increment());
  return absl::OkStatus();
}

Outcome Expire(Session& session, const Arguments& arguments) {
  auto request = session.NewRequest<v1::ExpireRequest>();
  FillExpire(arguments, request);
  const auto response = session.client.Expire(request);
  if (!response.ok()) return Failed(response.status());
  if (!response->found()) return NoSuchKey(session, request.key());
  session.Report(
      JsonObject().Number("revision", response->revision()),
      request.has_expiry() ? "Expires in " + arguments.Bytes("DURATION") : "Never expires");
  return Done();
}

absl::Status ExpireStep(const Arguments& arguments, Steps& steps) {
  FillExpire(arguments, *steps.emplace_back().mutable_expire());
  return absl::OkStatus();
}

}  // namespace

std::vector<Command> KeyCommands() {
  using enum Parameter::Type;
  using enum Parameter::Count;
  const Parameter key = {"KEY", "The key", kKey, kRequired};
  return {
      {.name = "put",
       .summary = "Store a value",
       .examples = "coppice put session:42 ada --ttl 30m\n"
                   "coppice put logo - < logo.png",
       .parameters = {key,
                      {"VALUE", "The value, or - to read it from standard input", kBytes,
                       kRequired},
                      {"--ttl", "Expire after this long (default: never)", kDuration},
                      {"--if-absent", "Only if the key does not exist", kFlag},
                      {"--if-revision", "Only if the key was last written at this revision",
                       kUnsigned}},
       .run = Put,
       .txn_step = PutStep},
      {.name = "get",
       .summary = "Print a key's value",
       .examples = "coppice get session:42\n"
                   "coppice get logo > logo.png",
       .parameters = {key},
       .run = Get,
       .txn_step = GetStep},
      {.name = "del",
       .summary = "Delete keys, all at one revision",
       .examples = "coppice del session:42 session:43\n"
                   "coppice del --prefix session:",
       .parameters = {{"KEY", "The keys", kKey, kAny},
                      {"--prefix", "Delete the keys that begin with this; '' deletes all", kKey}},
       .run = Delete,
       .txn_step = DeleteStep},
      {.name = "incr",
       .summary = "Add to a number and print the sum",
       .examples = "coppice incr visits\n"
                   "coppice incr stock:widget -1",
       .parameters = {{"KEY", "The key; a missing one counts as 0", kKey, kRequired},
                      {"DELTA", "What to add (default 1)", kSigned},
                      {"--ttl", "If this creates the key, it expires after this long", kDuration}},
       .run = Increment,
       .txn_step = IncrementStep},
      {.name = "expire",
       .summary = "Set or remove a key's lifetime",
       .examples = "coppice expire session:42 2h\n"
                   "coppice expire session:42 never",
       .parameters = {key,
                      {"DURATION",
                       "Such as 500ms, 30s, 2h or 7d; or never",
                       kDuration,
                       kRequired,
                       {"never"}}},
       .run = Expire,
       .txn_step = ExpireStep},
  };
}

}  // namespace coppice::cli
