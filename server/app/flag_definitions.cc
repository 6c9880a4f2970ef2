#include "server/app/flag_definitions.h"

#include <absl/strings/ascii.h>
#include <absl/time/time.h>
#include <fmt/core.h>
#include <re2/re2.h>

#include <cmath>
#include <cstdlib>
#include <filesystem>
#include <optional>
#include <string_view>

namespace coppice::server {
namespace {

// The largest values that flags accept.
constexpr int kMostConnections = 10'000'000;
constexpr unsigned kMostThreads = 1024;
constexpr absl::Duration kLongestDuration = absl::Hours(24 * 365);
constexpr double kLargestSizeBytes = 0x1p60;

// Expands a leading ~/ as a shell would, since no shell has seen a path that is in the file, in the
// environment or after `--flag=`. It refuses ~NAME and $NAME, rather than take them for plain
// names.
std::string ExpandHome(const std::string& flag, const std::string& path) {
  if (!path.starts_with('~') && !path.starts_with('$')) return path;

  // If something exists under that very name, it may be the server's data, so it is used as it is.
  std::error_code ignored;
  if (std::filesystem::exists(path, ignored)) return path;

  const std::string first_part = path.substr(0, path.find('/'));
  const char* home = std::getenv("HOME");
  const bool has_home = home != nullptr && *home != '\0';
  if (first_part == "~" && has_home) return home + path.substr(1);
  throw CLI::ValidationError(flag, fmt::format("cannot tell what {} stands for; give the whole "
                                               "path, or begin with ./ if that is its name",
                                               first_part));
}

// Returns nothing if the text is malformed, or the duration is out of range.
std::optional<std::chrono::nanoseconds> ParseDurationValue(const std::string& text) {
  absl::Duration duration;
  if (!absl::ParseDuration(text, &duration)) return std::nullopt;
  if (duration <= absl::ZeroDuration() || duration > kLongestDuration) return std::nullopt;
  return absl::ToChronoNanoseconds(duration);
}

// Returns a number of bytes, or nothing if the text is malformed or the size is out of range. Every
// unit is a power of 1024, so 64M, 64MB and 64MiB are the same.
std::optional<size_t> ParseSizeValue(const std::string& text) {
  static const RE2 kNumberAndUnit(R"(([0-9]+(?:\.[0-9]+)?) ?(?:([kmgt])i?)?b?)");
  constexpr std::string_view kUnitsInOrder = "kmgt";

  double number = 0;
  std::string unit;
  if (!RE2::FullMatch(absl::AsciiStrToLower(text), kNumberAndUnit, &number, &unit)) {
    return std::nullopt;
  }

  const size_t power = unit.empty() ? 0 : 1 + kUnitsInOrder.find(unit);
  const double bytes = number * std::pow(1024, power);
  if (bytes < 1 || bytes > kLargestSizeBytes) return std::nullopt;
  return static_cast<size_t>(bytes);
}

// `kind` is what --help calls the value: FILE or DIR.
void AddPath(CLI::App& app, const std::string& name, std::string& target, const std::string& kind,
             const std::string& help) {
  const auto parse = [name, &target](const std::string& path) { target = ExpandHome(name, path); };
  app.add_option_function<std::string>(name, parse, help)->type_name(kind)->default_str(target);
}

void AddDuration(CLI::App& app, const std::string& name, std::chrono::nanoseconds& target,
                 const std::string& help) {
  const auto parse = [name, &target](const std::string& text) {
    const std::optional<std::chrono::nanoseconds> duration = ParseDurationValue(text);
    if (!duration) {
      throw CLI::ValidationError(name,
                                 "expected a duration up to a year, such as 500ms, 30s or 2h");
    }
    target = *duration;
  };
  app.add_option_function<std::string>(name, parse, help)
      ->type_name("DURATION")
      ->default_str(absl::FormatDuration(absl::FromChrono(target)));
}

void AddSize(CLI::App& app, const std::string& name, size_t& target, const std::string& help) {
  const auto parse = [name, &target](const std::string& text) {
    const std::optional<size_t> bytes = ParseSizeValue(text);
    if (!bytes) {
      throw CLI::ValidationError(name, "expected a size above zero, such as 512MB or 4GiB");
    }
    target = *bytes;
  };
  const size_t default_mebibytes = target >> 20;
  app.add_option_function<std::string>(name, parse, help)
      ->type_name("SIZE")
      ->default_str(fmt::format("{}MiB", default_mebibytes));
}

// Unlike the other sizes, it may be 0, and its default depends on another flag.
void AddColumnCacheSize(CLI::App& app, std::optional<size_t>& target) {
  const std::string name = "--column-cache";
  const auto parse = [name, &target](const std::string& text) {
    target = text == "0" ? 0 : ParseSizeValue(text);
    if (!target) throw CLI::ValidationError(name, "expected 0, or a size such as 512MB or 4GiB");
  };
  app.add_option_function<std::string>(
         name, parse,
         "For the fields that queries have used, within --max-memory; a quarter of that by "
         "default, and 0 for none")
      ->type_name("SIZE");
}

void DefinePortFlags(CLI::App& app, Config& config) {
  app.add_option("--listen", config.listen, "Where to serve gRPC; port 0 picks one and logs it")
      ->type_name("HOST:PORT|unix:PATH");
  app.add_option("--resp-listen", config.resp_listen, "Where to serve the Redis protocol")
      ->type_name("HOST:PORT|unix:PATH");
  app.add_option("--http-listen", config.http_listen,
                 "Where to serve metrics, health and the dashboard")
      ->type_name("HOST:PORT|unix:PATH");
  const auto parse_mode = [&config](const std::string& text) {
    if (!RE2::FullMatch(text, "0?(600|660|666)", RE2::Octal(&config.socket_mode))) {
      throw CLI::ValidationError(
          "--socket-mode",
          "give 600 for the server's user alone, 660 for its group too, or 666 for all");
    }
  };
  app.add_option_function<std::string>("--socket-mode", parse_mode,
                                       "Who may connect to a unix:PATH: 600, 660 or 666")
      ->type_name("MODE")
      ->default_str("600");
  app.add_option("--max-connections", config.max_connections,
                 "Of all listeners together; by default 10000, or what fits in --buffer-memory")
      ->check(CLI::Range(1, kMostConnections))
      ->default_str("");
}

void DefineSecurityFlags(CLI::App& app, Config& config) {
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
}

void DefineStorageFlags(CLI::App& app, Config& config) {
  AddPath(app, "--data-dir", config.data_dir, "DIR", "Where to keep the log and the checkpoint");
  app.add_flag("--in-memory", config.in_memory, "Keep no files: the data ends with the server");
  app.add_option("--sync", config.sync,
                 "interval syncs each second, so a power cut can lose the last second's writes")
      ->check(CLI::IsMember({"always", "interval"}));
}

void DefineSizeFlags(CLI::App& app, Config& config) {
  AddSize(app, "--max-memory", config.max_memory, "Past this, refuse writes that grow the data");
  AddSize(app, "--query-memory", config.query_memory,
          "For all running queries together, beside the data");
  AddColumnCacheSize(app, config.column_cache);
  AddSize(app, "--buffer-memory", config.buffer_memory,
          "For connections, and the requests and answers under way, on all ports together");
  AddSize(app, "--watch-history", config.watch_history,
          "How much of the latest changes to keep for watchers");
  AddSize(app, "--checkpoint-after", config.checkpoint_after,
          "Take a checkpoint when the log is this large, and twice the last checkpoint");
}

void DefineRecoveryFlags(CLI::App& app, Config& config) {
  AddPath(app, "--restore", config.restore, "FILE",
          "Start from a backup, in a directory without data");
  app.add_flag("--check", config.check, "Verify the data directory, change nothing, and exit");
  app.add_flag("--repair", config.repair,
               "Salvage a damaged data directory, keeping the original files, and exit");
}

void DefineOtherFlags(CLI::App& app, Config& config) {
  app.add_flag("--insecure", config.insecure,
               "Allow an address that other machines can reach, with no authentication");
  app.add_option("--threads", config.threads,
                 "Threads for parallel work; half as many serve the network")
      ->check(CLI::Range(1U, kMostThreads));
  AddDuration(app, "--stall-timeout", config.stall_timeout,
              "End a stream whose client has stopped reading for this long");
  app.add_option("--log-level", config.log_level, "The least severe messages to log")
      ->check(CLI::IsMember({"trace", "debug", "info", "warn", "error", "off"}));
  app.add_option("--log-format", config.log_format, "How to write the log to standard error")
      ->check(CLI::IsMember({"text", "json"}));
}

}  // namespace

void DefineFlags(CLI::App& app, Config& config, std::string& config_file) {
  app.option_defaults()->always_capture_default()->take_last();

  // --help lists the flags in the order in which they are defined.
  DefinePortFlags(app, config);
  DefineSecurityFlags(app, config);
  DefineStorageFlags(app, config);
  DefineSizeFlags(app, config);
  DefineRecoveryFlags(app, config);
  DefineOtherFlags(app, config);
  AddPath(app, "--config", config_file, "FILE", "Read flags from a file of NAME = VALUE lines");
  app.set_version_flag("--version", COPPICE_VERSION);

  app.footer(
      "Each flag also reads COPPICE_<FLAG>, such as COPPICE_LOG_LEVEL. A flag wins over the\n"
      "environment, and that over the file.\n\n"
      "Example:\n  coppice-server --data-dir /var/lib/coppice --max-memory 4GiB");
}

}  // namespace coppice::server
