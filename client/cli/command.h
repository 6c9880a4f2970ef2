// A command is a description and a function. To add a group of them, write a file in commands/
// and list its function in commands/registry.cc.
#pragma once

#include <span>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "absl/status/status.h"
#include "client/cli/arguments.h"

namespace coppice::v1 {
class Operation;
}

namespace coppice::cli {

class Output;
struct Session;

enum class ExitStatus {
  kDone = 0,
  // Something was not found, a condition failed, no job was ready, or a lease was lost.
  kUnmet = 1,
  kUsage = 2,
  kError = 3,
};

struct [[nodiscard]] Outcome {
  ExitStatus exit = ExitStatus::kDone;
  // For standard error.
  std::string message;
  // The error behind kError.
  absl::Status cause;
};

inline Outcome Done() { return {}; }
inline Outcome Unmet(std::string message) { return {ExitStatus::kUnmet, std::move(message)}; }
inline Outcome Misused(std::string message) { return {ExitStatus::kUsage, std::move(message)}; }
// An OK status gives Done.
Outcome Failed(const absl::Status& status);
// Like Failed, but a call that was cancelled because the output's reader left is no failure.
Outcome FailedUnlessReaderLeft(const absl::Status& status, const Output& output);

struct Command {
  // One word, or a group's and its own: "keyspace list".
  std::string_view name;
  std::string_view summary;
  // Whole command lines, one a line.
  std::string_view examples;
  std::vector<Parameter> parameters;
  Outcome (*run)(Session& session, const Arguments& arguments) = nullptr;
  // If set, the command is also a step of a `txn` file, and this adds its operations.
  absl::Status (*txn_step)(const Arguments& arguments, std::vector<v1::Operation>& steps) = nullptr;
};

// Commands that help lists under one title.
struct Topic {
  std::string_view title;
  std::vector<Command> commands;
};

// Both in the order that help shows them.
std::span<const Topic> AllTopics();
std::span<const Command> AllCommands();

}  // namespace coppice::cli
