#include "server/app/flags.h"

#include <absl/strings/ascii.h>
#include <absl/strings/str_replace.h>
#include <absl/time/time.h>
#include <fmt/core.h>
#include <re2/re2.h>

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>
#include <algorithm>
#include <array>
#include <cmath>
#include <cstdlib>
#include <filesystem>
#include <optional>
#include <set>
#include <vector>

#include "server/app/machine.h"
#include "server/app/memory_budgets.h"
#include "server/config/settings_file.h"
#include "server/net/buffer_memory.h"

namespace coppice::server {
namespace {

constexpr int kUsageError = 2;

constexpr size_t kUsualMaxConnections = 10'000;
constexpr size_t kLeastBufferMemory = 1 << 20;

// Without these the server may be open. An empty one is most likely a secret that did not arrive.
constexpr std::array<std::string_view, 6> kGuards = {"token",   "auth-file",     "tls-cert",
                                                     "tls-key", "tls-client-ca", "config"};

// One flag from the environment or the file.
struct Setting {
  std::string origin;
  std::string name;
  std::optional<std::string> value;
};

bool IsGuard(std::string_view name) { return std::ranges::count(kGuards, name) > 0; }

// No shell has seen a path in the file or the environment, or after `--flag=`.
std::string ExpandHome(const std::string& flag, const std::string& path) {
  if (!path.starts_with('~') && !path.starts_with('$')) return path;
  const std::string first_part = path.substr(0, path.find('/'));
  std::error_code ignored;
  // What is there under that very name may be the data.
  if (std::filesystem::exists(path, ignored)) return path;
  const char* home = std::getenv("HOME");
  if (first_part == "~" && home != nullptr && *home != '\0') return home + path.substr(1);
  throw CLI::ValidationError(flag, fmt::format("cannot tell what {} stands for; give the whole "
                                               "path, or begin with ./ if that is its name",
                                               first_part));
}

void AddPath(CLI::App& app, const std::string& name, std::string& target, const std::string& kind,
             const std::string& help) {
  const auto parse = [name, &target](const std::string& path) { target = ExpandHome(name, path); };
  app.add_option_function<std::string>(name, parse, help)->type_name(kind)->default_str(target);
}

void AddDuration(CLI::App& app, const std::string& name, std::chrono::nanoseconds& target,
                 const std::string& help) {
  const auto parse = [name, &target](const std::string& text) {
    absl::Duration duration;
    if (!absl::ParseDuration(text, &duration) || duration <= absl::ZeroDuration() ||
        duration > absl::Hours(24 * 365)) {
      throw CLI::ValidationError(name,
                                 "expected a duration up to a year, such as 500ms, 30s or 2h");
    }
    target = absl::ToChronoNanoseconds(duration);
  };
  app.add_option_function<std::string>(name, parse, help)
      ->type_name("DURATION")
      ->default_str(absl::FormatDuration(absl::FromChrono(target)));
}

// Every unit is a power of 1024, so 64M, 64MB and 64MiB are the same.
void AddSize(CLI::App& app, const std::string& name, size_t& target, const std::string& help) {
  const auto parse = [name, &target](const std::string& text) {
    double number = 0;
    std::string unit;
    RE2::FullMatch(absl::AsciiStrToLower(text), R"(([0-9]+(?:\.[0-9]+)?) ?(?:([kmgt])i?)?b?)",
                   &number, &unit);
    const size_t power = unit.empty() ? 0 : 1 + std::string_view("kmgt").find(unit);
    const double bytes = number * std::pow(1024, power);
    if (bytes < 1 || bytes > std::ldexp(1, 60)) {
      throw CLI::ValidationError(name, "expected a size above zero, such as 512MB or 4GiB");
    }
    target = static_cast<size_t>(bytes);
  };
  app.add_option_function<std::string>(name, parse, help)
      ->type_name("SIZE")
      ->default_str(fmt::format("{}MiB", target >> 20));
}

void CheckTogether(const Config& config) {
  if (int{config.check} + int{config.repair} + int{!config.restore.empty()} > 1) {
    throw CLI::ValidationError("choose one of --check, --repair and --restore");
  }
  if (config.in_memory && (config.check || config.repair)) {
    throw CLI::ValidationError("--check and --repair work on --data-dir, not with --in-memory");
  }
  if (config.tls_cert.empty() != config.tls_key.empty() ||
      (config.tls_cert.empty() && !config.tls_client_ca.empty())) {
    throw CLI::ValidationError("TLS needs both --tls-cert and --tls-key");
  }
  if (config.data_dir.empty()) throw CLI::ValidationError("--data-dir is empty");
  if (config.buffer_memory < kLeastBufferMemory)
    throw CLI::ValidationError("--buffer-memory must be 1MiB at least");
}

void AddFlags(CLI::App& app, Config& config, std::string& file) {
  app.option_defaults()->always_capture_default()->take_last();
  app.add_option("--listen", config.listen, "Where to serve gRPC; port 0 picks one and logs it")
      ->type_name("HOST:PORT");
  app.add_option("--resp-listen", config.resp_listen, "Where to serve the Redis protocol")
      ->type_name("HOST:PORT");
  app.add_option("--http-listen", config.http_listen,
                 "Where to serve metrics, health and the dashboard")
      ->type_name("HOST:PORT");
  app.add_option("--max-connections", config.max_connections,
                 "Of all listeners together; by default 10000, or what fits in --buffer-memory")
      ->check(CLI::Range(1, 10'000'000))
      ->default_str("");
  AddPath(app, "--auth-file", config.auth_file, "FILE",
          "Lines of TOKEN ROLE [keyspace=NAME]... [queue=NAME]...; SIGHUP reloads it");
  app.add_option("--token", config.token,
                 "One token that may do everything; best given as COPPICE_TOKEN")
      ->type_name("TOKEN");
  AddPath(app, "--tls-cert", config.tls_cert, "FILE",
          "The server's certificate chain: every listener then needs TLS; SIGHUP reloads it");
  AddPath(app, "--tls-key", config.tls_key, "FILE", "Its private key");
  AddPath(app, "--tls-client-ca", config.tls_client_ca, "FILE",
          "Accept only clients with a certificate from this authority");
  AddPath(app, "--data-dir", config.data_dir, "DIR", "Where to keep the log and the checkpoint");
  app.add_flag("--in-memory", config.in_memory, "Keep no files: the data ends with the server");
  app.add_option("--sync", config.sync,
                 "interval syncs each second, so a power cut can lose the last second's writes")
      ->check(CLI::IsMember({"always", "interval"}));
  AddSize(app, "--max-memory", config.max_memory, "Past this, refuse writes that grow the data");
  AddSize(app, "--query-memory", config.query_memory,
          "For all running queries together, beside the data");
  AddSize(app, "--buffer-memory", config.buffer_memory,
          "For connections, and the requests and answers under way, on all ports together");
  AddSize(app, "--watch-history", config.watch_history,
          "How much of the latest changes to keep for watchers");
  AddSize(app, "--checkpoint-after", config.checkpoint_after,
          "Take a checkpoint when the log is this large, and twice the last checkpoint");
  AddPath(app, "--restore", config.restore, "FILE",
          "Start from a backup, in a directory without data");
  app.add_flag("--check", config.check, "Verify the data directory, change nothing, and exit");
  app.add_flag("--repair", config.repair,
               "Salvage a damaged data directory, keeping the original files, and exit");
  app.add_flag("--insecure", config.insecure,
               "Allow an address that other machines can reach, with no authentication");
  app.add_option("--threads", config.threads,
                 "Threads for parallel work; half as many serve the network")
      ->check(CLI::Range(1U, 1024U));
  AddDuration(app, "--stall-timeout", config.stall_timeout,
              "End a stream whose client has stopped reading for this long");
  app.add_option("--log-level", config.log_level, "The least severe messages to log")
      ->check(CLI::IsMember({"trace", "debug", "info", "warn", "error", "off"}));
  app.add_option("--log-format", config.log_format, "How to write the log to standard error")
      ->check(CLI::IsMember({"text", "json"}));
  AddPath(app, "--config", file, "FILE", "Read flags from a file of NAME = VALUE lines");
  app.set_version_flag("--version", COPPICE_VERSION);
  app.footer(
      "Each flag also reads COPPICE_<FLAG>, such as COPPICE_LOG_LEVEL. A flag wins over the\n"
      "environment, and that over the file.\n\n"
      "Example:\n  coppice-server --data-dir /var/lib/coppice --max-memory 4GiB");
}

std::vector<Setting> ReadEnvironment(const CLI::App& app) {
  std::vector<Setting> settings;
  for (const CLI::Option* option : app.get_options()) {
    const std::string& name = option->get_lnames().front();
    if (name == "help" || name == "version") continue;
    const std::string variable =
        "COPPICE_" + absl::StrReplaceAll(absl::AsciiStrToUpper(name), {{"-", "_"}});
    const char* value = std::getenv(variable.c_str());
    if (value == nullptr) continue;
    if (*value != '\0' || IsGuard(name)) settings.push_back({variable, name, value});
  }
  return settings;
}

// `name = value` or a bare `name`. The value may be in quotes, and " # comment" may follow.
Setting ParseLine(const SettingsLine& line) {
  static const RE2 kName(R"(([\w-]+)\s*)", RE2::Latin1);
  static const RE2 kNoValue(R"((?:#.*)?)", RE2::Latin1);
  static const RE2 kEmptyValue(R"(=\s*(?:#(?:\s.*)?)?)", RE2::Latin1);
  static const RE2 kQuotedValue(R"re(=\s*(?:"([^"]*)"|'([^']*)')\s*(?:#.*)?)re", RE2::Latin1);
  static const RE2 kPlainValue(R"(=\s*([^\s"'].*?)(?:\s+#.*)?)", RE2::Latin1);
  re2::StringPiece rest = line.text;
  Setting setting{line.origin};
  if (RE2::Consume(&rest, kName, &setting.name)) {
    std::ranges::replace(setting.name, '_', '-');
    if (RE2::FullMatch(rest, kNoValue)) return setting;
    std::string value;
    std::string single_quoted;
    if (RE2::FullMatch(rest, kEmptyValue) ||
        RE2::FullMatch(rest, kQuotedValue, &value, &single_quoted) ||
        RE2::FullMatch(rest, kPlainValue, &value)) {
      setting.value = value + single_quoted;
      return setting;
    }
  }
  throw CLI::ValidationError(line.origin,
                             "expected NAME = VALUE, with any quotes around the whole value");
}

std::vector<Setting> ReadFile(const std::string& path) {
  const absl::StatusOr<std::vector<SettingsLine>> lines = ReadSettingsFile(path);
  if (!lines.ok()) throw CLI::FileError(std::string(lines.status().message()));
  std::vector<Setting> settings;
  for (const SettingsLine& line : *lines) {
    settings.push_back(ParseLine(line));
    if (settings.back().name == "config")
      throw CLI::ValidationError(line.origin, "one file cannot name another");
  }
  return settings;
}

// Each parse leaves the fields that it does not name as they were.
void Apply(CLI::App& app, const std::vector<Setting>& settings) {
  for (const Setting& setting : settings) {
    if (setting.value == "" && IsGuard(setting.name)) continue;
    const std::string flag = "--" + setting.name + (setting.value ? "=" + *setting.value : "");
    try {
      app.parse(std::vector{flag});
    } catch (const CLI::ExtrasError&) {
      // Its own message would repeat the value, which may be a token.
      throw CLI::ValidationError(setting.origin, "there is no flag --" + setting.name);
    } catch (const CLI::ParseError& error) {
      throw CLI::ValidationError(setting.origin, error.what());
    }
  }
}

// `--token=$UNSET --sync=always` would make the second flag the token.
void RefuseFlagsAsValues(const CLI::App& app) {
  for (const CLI::Option* option : app.get_options()) {
    for (const std::string& value : option->results()) {
      const std::string name = value.substr(0, value.find('='));
      if (name.starts_with("--") && app.get_option_no_throw(name) != nullptr)
        throw CLI::ValidationError(option->get_name(), "it is empty: what follows it is " + name);
    }
  }
}

// `app` has parsed the command line last. An empty guard is harmless if a value comes from
// elsewhere.
void RefuseEmptyGuards(const CLI::App& app, std::vector<Setting> settings) {
  for (const std::string_view name : kGuards) {
    const std::string flag = "--" + std::string(name);
    if (app.count(flag) == 0) continue;
    settings.push_back({flag, std::string(name), app[flag]->as<std::string>()});
    if (settings.back().value == "") throw CLI::ValidationError(flag, "it is empty");
  }
  std::set<std::string> given;
  for (const Setting& setting : settings) {
    if (setting.value != "") given.insert(setting.name);
  }
  for (const Setting& setting : settings) {
    if (!IsGuard(setting.name) || given.contains(setting.name)) continue;
    throw CLI::ValidationError(
        setting.origin,
        fmt::format("it is empty; give it a value, or remove it to run without --{}",
                    setting.name));
  }
}

}  // namespace

std::variant<Config, int> ReadConfig(int argc, const char* const* argv) {
  const MemoryBudgets budgets = MemoryBudgets::Within(UsableMemoryBytes());
  Config config{.max_connections = 0,
                .max_memory = budgets.data,
                .query_memory = budgets.queries,
                .watch_history = budgets.watch_history,
                .buffer_memory = std::max(budgets.buffers, kLeastBufferMemory),
                .threads = UsableCores()};
  std::string file;
  CLI::App app("A key-value server with instant forks, parallel queries and job queues.",
               "coppice-server");
  AddFlags(app, config, file);
  try {
    std::vector<Setting> settings = ReadEnvironment(app);
    Apply(app, settings);
    app.parse(argc, argv);
    RefuseFlagsAsValues(app);
    if (!file.empty()) {
      // That was to learn the file's name. Now both win over the file.
      const std::vector<Setting> from_file = ReadFile(file);
      settings.insert(settings.begin(), from_file.begin(), from_file.end());
      Apply(app, settings);
      app.parse(argc, argv);
    }
    const bool serves = !config.check && !config.repair;
    if (serves) RefuseEmptyGuards(app, std::move(settings));
    CheckTogether(config);
  } catch (const CLI::ParseError& error) {
    return app.exit(error) == 0 ? 0 : kUsageError;
  }
  if (config.max_connections == 0) {
    config.max_connections =
        std::min(kUsualMaxConnections, BufferMemory::ConnectionsThatFit(config.buffer_memory));
  }
  return config;
}

}  // namespace coppice::server
