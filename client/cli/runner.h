// Takes a command line from its words to its exit status, for both the program and its shell.
#pragma once

#include <optional>
#include <span>
#include <string>

#include "absl/status/statusor.h"
#include "client/cli/command.h"
#include "client/cli/session.h"

namespace coppice::cli {

// Runs command lines, and keeps the connection between them.
class Runner {
 public:
  // Takes its settings from the environment.
  Runner();

  // Prints the command's results and any error. Global options hold for this line only. Unset:
  // the line has nothing but global options, which now hold for the lines that follow.
  std::optional<ExitStatus> Run(std::span<const std::string> words);

  absl::StatusOr<client::Client> Connect(const client::ClientOptions& options);

  const Settings& settings() const { return settings_; }

 private:
  std::optional<Outcome> Dispatch(std::span<const std::string> words, Output& output);

  Settings settings_;
  client::ClientOptions connected_with_;
  std::optional<client::Client> client_;
};

}  // namespace coppice::cli
