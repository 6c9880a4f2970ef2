#include "client/cli/runner.h"

#include <fmt/core.h>
#include <unistd.h>

#include <cstdlib>

#include "client/cli/advice.h"
#include "client/cli/command_line.h"
#include "client/cli/help.h"
#include "client/cli/io/byte_file.h"
#include "client/cli/io/text.h"
#include "client/cli/suggestions.h"

namespace coppice::cli {
namespace {

std::optional<std::string> Variable(const char* name) {
  const char* value = std::getenv(name);
  return value != nullptr && *value != '\0' ? std::optional<std::string>(value) : std::nullopt;
}

// A file that TLS needs: how the user names it, and where its contents go.
struct TlsFile {
  const char* option;
  const char* variable;
  std::string client::TlsOptions::* contents;
};

constexpr TlsFile kTlsFiles[] = {
    {"--tls-ca", "COPPICE_TLS_CA", &client::TlsOptions::authority},
    {"--tls-cert", "COPPICE_CLIENT_CERT", &client::TlsOptions::certificate},
    {"--tls-key", "COPPICE_CLIENT_KEY", &client::TlsOptions::key},
};

absl::Status ReadPemFile(const std::string& path, std::string& pem) {
  constexpr std::uint64_t kMaxPemBytes = 4 << 20;
  pem.clear();
  const absl::StatusOr<ByteFile> file = ByteFile::Open(path, kMaxPemBytes);
  absl::Status status = file.ok() ? file->Read(0, file->size(), pem) : file.status();
  if (pem.find("-----BEGIN") == pem.npos) {
    status.Update(absl::InvalidArgumentError("it is not in PEM"));
  }
  return AboutInput(path, status);
}

// An option wins over what the shell has read for an earlier line, and that over the environment.
// Naming any of the files turns TLS on.
absl::Status ReadTlsFiles(const Arguments& arguments, std::optional<client::TlsOptions>& tls) {
  if (arguments.Has("--tls") && !tls) tls.emplace();
  for (const TlsFile& file : kTlsFiles) {
    const bool already_read = tls && !((*tls).*file.contents).empty();
    std::optional<std::string> path = arguments.Optional(file.option);
    if (!path && !already_read) path = Variable(file.variable);
    if (!path) continue;

    if (!tls) tls.emplace();
    if (absl::Status status = ReadPemFile(*path, (*tls).*file.contents); !status.ok()) {
      return status;
    }
  }

  if (tls && tls->certificate.empty() != tls->key.empty()) {
    return absl::InvalidArgumentError("give both --tls-cert and --tls-key");
  }
  return absl::OkStatus();
}

Settings WithGlobalOptions(Settings settings, const Arguments& arguments) {
  if (arguments.Has("--token")) settings.connection.token = arguments.Bytes("--token");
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

Outcome RunCommand(const Command& command, Session& session, const Arguments& arguments) {
  if (!command.parameters.empty()) {
    WarnIfMeantAsCommand(command.name, arguments.Bytes(command.parameters.front().name));
  }
  Outcome outcome = command.run(session, arguments);
  outcome.message += AdviceOn(outcome.cause, session.settings.connection);
  return outcome;
}

}  // namespace

Runner::Runner() {
  if (const auto address = Variable("COPPICE_ADDRESS")) settings_.connection.address = *address;
  settings_.connection.token = Variable("COPPICE_TOKEN").value_or("");
  if (Variable("COPPICE_TLS").value_or("0") != "0") settings_.connection.tls.emplace();
}

std::optional<ExitStatus> Runner::Run(std::span<const std::string> words) {
  Output output(STDOUT_FILENO, isatty(STDOUT_FILENO) != 0);
  std::optional<Outcome> outcome = Dispatch(words, output);
  if (!outcome) return std::nullopt;
  output.Flush();
  const bool lost_output = !output.status().ok() && !output.reader_left();
  if (outcome->exit == ExitStatus::kDone && lost_output) outcome = Failed(output.status());
  if (!outcome->message.empty()) PrintMessage(outcome->message);
  return outcome->exit;
}

absl::StatusOr<client::Client> Runner::Connect(const client::ClientOptions& options) {
  if (!client_ || options != connected_with_) {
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
    return Misused(fmt::format("unknown command {}{}{}", Quote(line.name),
                               SuggestCommand(line.name), HelpHint("")));
  }
  std::span<const Parameter> parameters;
  if (line.command != nullptr) parameters = line.command->parameters;
  const absl::StatusOr<Arguments> arguments =
      ParseArguments(line.rest, parameters, GlobalOptions());
  if (!arguments.ok()) {
    const std::string first_word = line.rest.empty() ? "" : line.rest.front();
    WarnIfMeantAsCommand(line.name, first_word);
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

  Settings settings = WithGlobalOptions(settings_, *arguments);
  const absl::Status tls = ReadTlsFiles(*arguments, settings.connection.tls);
  if (!tls.ok()) return Misused(std::string(tls.message()));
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
  return RunCommand(*line.command, session, *arguments);
}

}  // namespace coppice::cli
