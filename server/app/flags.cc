#include "server/app/flags.h"

#include <fmt/core.h>

#include <algorithm>
#include <set>
#include <string>
#include <vector>

#include "server/app/exit_status.h"
#include "server/app/flag_definitions.h"
#include "server/app/flag_sources.h"
#include "server/app/machine.h"
#include "server/app/memory_budgets.h"
#include "server/net/buffer_memory.h"

namespace coppice::server {
namespace {

constexpr size_t kMinBufferMemoryBytes = 1 << 20;

// The default of --max-connections depends on --buffer-memory, so it is settled only after parsing.
// Until then the field has this value, which the flag does not accept.
constexpr size_t kMaxConnectionsNotGiven = 0;

Config DefaultsForThisMachine() {
  const MemoryBudgets budgets = MemoryBudgets::Within(UsableMemoryBytes());
  return {.max_connections = kMaxConnectionsNotGiven,
          .max_memory = budgets.data,
          .query_memory = budgets.queries,
          .watch_history = budgets.watch_history,
          .buffer_memory = std::max(budgets.buffers, kMinBufferMemoryBytes),
          .threads = UsableCores()};
}

size_t DefaultMaxConnections(size_t buffer_memory) {
  const size_t usual_limit = Config().max_connections;
  return std::min(usual_limit, BufferMemory::ConnectionsThatFit(buffer_memory));
}

// Parses each setting as a command line of one flag. A parse leaves the fields that it does not
// name as they were, so of two settings of a flag, the later one wins.
void ApplySettings(CLI::App& app, const std::vector<FlagSetting>& settings) {
  for (const FlagSetting& setting : settings) {
    // This must not erase a value from elsewhere. RefuseEmptySecurityFlags checks that there is
    // one.
    if (setting.has_empty_value() && IsSecurityFlag(setting.name)) continue;

    std::string argument = "--" + setting.name;
    if (setting.value) argument += "=" + *setting.value;
    try {
      app.parse(std::vector{argument});
    } catch (const CLI::ExtrasError&) {
      // CLI11's own message would repeat the value, which may be a token.
      throw CLI::ValidationError(setting.origin, "there is no flag --" + setting.name);
    } catch (const CLI::ParseError& error) {
      throw CLI::ValidationError(setting.origin, error.what());
    }
  }
}

// Refuses a value that is itself one of the flags. Otherwise `--token=$UNSET --sync=always` would
// make the second flag the token.
void RefuseFlagsAsValues(const CLI::App& app) {
  for (const CLI::Option* option : app.get_options()) {
    for (const std::string& value : option->results()) {
      const std::string name = value.substr(0, value.find('='));
      const bool is_flag = name.starts_with("--") && app.get_option_no_throw(name) != nullptr;
      if (is_flag) {
        throw CLI::ValidationError(option->get_name(), "it is empty: what follows it is " + name);
      }
    }
  }
}

// On the command line, an empty security flag is always an error. In `settings`, which are from the
// file and the environment, it is harmless if the flag gets a value somewhere else. The command
// line must be the last thing that `app` has parsed.
void RefuseEmptySecurityFlags(const CLI::App& app, const std::vector<FlagSetting>& settings) {
  std::set<std::string> names_with_value;
  for (const std::string_view name : kSecurityFlags) {
    const std::string flag = "--" + std::string(name);
    if (app.count(flag) == 0) continue;
    if (app[flag]->as<std::string>().empty()) throw CLI::ValidationError(flag, "it is empty");
    names_with_value.emplace(name);
  }
  for (const FlagSetting& setting : settings) {
    if (!setting.has_empty_value()) names_with_value.insert(setting.name);
  }

  for (const FlagSetting& setting : settings) {
    if (IsSecurityFlag(setting.name) && !names_with_value.contains(setting.name)) {
      throw CLI::ValidationError(
          setting.origin,
          fmt::format("it is empty; give it a value, or remove it to run without --{}",
                      setting.name));
    }
  }
}

// The checks that need the final values, after all sources have been read.
void ValidateConfig(const Config& config) {
  const bool restores = !config.restore.empty();
  const int recovery_tasks = int{config.check} + int{config.repair} + int{restores};
  if (recovery_tasks > 1) {
    throw CLI::ValidationError("choose one of --check, --repair and --restore");
  }
  if (config.in_memory && (config.check || config.repair)) {
    throw CLI::ValidationError("--check and --repair work on --data-dir, not with --in-memory");
  }

  const bool has_certificate = !config.tls_cert.empty();
  const bool has_key = !config.tls_key.empty();
  const bool asks_for_tls = has_certificate || has_key || !config.tls_client_ca.empty();
  if (asks_for_tls && !(has_certificate && has_key)) {
    throw CLI::ValidationError("TLS needs both --tls-cert and --tls-key");
  }

  if (config.data_dir.empty()) throw CLI::ValidationError("--data-dir is empty");
  if (config.buffer_memory < kMinBufferMemoryBytes) {
    throw CLI::ValidationError("--buffer-memory must be 1MiB at least");
  }
}

}  // namespace

std::variant<Config, int> ReadConfig(int argc, const char* const* argv) {
  Config config = DefaultsForThisMachine();
  std::string config_file;
  CLI::App app("A key-value server with instant forks, parallel queries and job queues.",
               "coppice-server");
  DefineFlags(app, config, config_file);

  try {
    std::vector<FlagSetting> settings = ReadFlagsFromEnvironment(app);
    ApplySettings(app, settings);
    app.parse(argc, argv);
    RefuseFlagsAsValues(app);

    // The file's name is known only now. The environment and the command line win over the file, so
    // both are applied again after it.
    if (!config_file.empty()) {
      const std::vector<FlagSetting> from_file = ReadFlagsFromFile(config_file);
      settings.insert(settings.begin(), from_file.begin(), from_file.end());
      ApplySettings(app, settings);
      app.parse(argc, argv);
    }

    const bool serves = !config.check && !config.repair;
    if (serves) RefuseEmptySecurityFlags(app, settings);
    ValidateConfig(config);
  } catch (const CLI::ParseError& error) {
    // --help and --version arrive here too. CLI11 prints what there is to say, and has a status of
    // its own for each kind of error.
    const int status = app.exit(error);
    return status == kExitSuccess ? kExitSuccess : kExitWrongUsage;
  }

  if (config.max_connections == kMaxConnectionsNotGiven) {
    config.max_connections = DefaultMaxConnections(config.buffer_memory);
  }
  return config;
}

}  // namespace coppice::server
