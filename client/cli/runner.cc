#include "client/cli/runner.h"

#include <fmt/core.h>
#include <unistd.h>

#include <cstdlib>

#include "client/cli/command_line.h"
#include "client/cli/help.h"
#include "client/cli/io/text.h"

namespace coppice::cli {
namespace {

Settings WithGlobalOptions(Settings settings, const Arguments& arguments) {
  if (arguments.Has("--address")) settings.connection.address = arguments.Bytes("--address");
  if (arguments.Has("--keyspace")) settings.keyspace = arguments.Bytes("--keyspace");
  if (arguments.Has("--json")) settings.json = true;
  if (arguments.Has("--timeout")) {
    const absl::Duration timeout = arguments.Duration("--timeout").value_or(absl::ZeroDuration());
    settings.connection.timeout =
        absl::ToChronoMilliseconds(absl::Ceil(timeout, absl::Milliseconds(1)));
  }
  return settings;
}

std::string HelpHint(std::string_view name) {
  return fmt::format("\nSee `coppice {}{}--help`.", name, name.empty() ? "" : " ");
}

}  // namespace

Runner::Runner() {
  const char* address = std::getenv("COPPICE_ADDRESS");
  if (address != nullptr && *address != '\0') settings_.connection.address = address;
}

std::optional<ExitStatus> Runner::Run(std::span<const std::string> words) {
  Output output(STDOUT_FILENO, isatty(STDOUT_FILENO) != 0);
  std::optional<Outcome> outcome = Dispatch(words, output);
  if (!outcome) return std::nullopt;
  output.Flush();
  if (outcome->exit == ExitStatus::kDone && !output.reader_left()) {
    outcome = Failed(output.status());
  }
  if (!outcome->message.empty()) PrintMessage(outcome->message);
  return outcome->exit;
}

absl::StatusOr<client::Client> Runner::Connect(const client::ClientOptions& options) {
  if (!client_ || options.address != connected_with_.address ||
      options.timeout != connected_with_.timeout) {
    const absl::StatusOr<client::Client> client = client::Client::Create(options);
    if (!client.ok()) return client.status();
    client_ = *client;
    connected_with_ = options;
  }
  return *client_;
}

std::optional<Outcome> Runner::Dispatch(std::span<const std::string> words, Output& output) {
  const CommandLine line = FindCommand(words);
  if (line.command == nullptr && !line.name.empty() && !IsGroup(line.name)) {
    return Misused(fmt::format("unknown command {}{}", Quote(line.name), HelpHint("")));
  }
  std::span<const Parameter> parameters;
  if (line.command != nullptr) parameters = line.command->parameters;
  const absl::StatusOr<Arguments> arguments =
      ParseArguments(line.rest, parameters, GlobalOptions());
  if (!arguments.ok()) {
    return Misused(std::string(arguments.status().message()) + HelpHint(line.name));
  }
  if (arguments->Has("--help")) {
    output.Write(line.command != nullptr ? CommandHelp(*line.command) : GroupHelp(line.name));
    return Done();
  }
  if (arguments->Has("--version")) {
    output.Line("coppice " COPPICE_VERSION);
    return Done();
  }

  const Settings settings = WithGlobalOptions(settings_, *arguments);
  const absl::StatusOr<client::Client> client = Connect(settings.connection);
  if (!client.ok()) return Misused(std::string(client.status().message()));
  if (line.name.empty()) {
    settings_ = settings;
    return std::nullopt;
  }
  if (line.command == nullptr) {
    return Misused(fmt::format("{} needs a command{}", line.name, HelpHint(line.name)));
  }
  Session session{settings, *client, output};
  return line.command->run(session, *arguments);
}

}  // namespace coppice::cli
