#include "client/cli/commands/txn_file.h"

#include <fmt/core.h>

#include <string>
#include <utility>

#include "client/cli/command_line.h"
#include "client/cli/io/line_reader.h"
#include "client/cli/io/text.h"
#include "client/cli/words.h"

namespace coppice::cli {
namespace {

absl::Status AddCondition(const std::vector<std::string>& words, v1::TxnRequest& request) {
  if (!request.operations().empty()) {
    return absl::InvalidArgumentError(
        "conditions are tested first, so put them above the commands");
  }
  v1::Condition& condition = *request.add_conditions();
  v1::Expectation& expect = *condition.mutable_expect();
  if (words.size() == 3 && (words[2] == "absent" || words[2] == "present")) {
    expect.set_present(words[2] == "present");
  } else if (words.size() == 4 && words[2] == "value") {
    expect.set_value(words[3]);
  } else if (words.size() == 4 && words[2] == "revision") {
    Arguments number;
    absl::Status status = number.Add({"the revision", "", Parameter::Type::kUnsigned}, words[3]);
    if (!status.ok()) return status;
    expect.set_revision(*number.Unsigned("the revision"));
  } else {
    return absl::InvalidArgumentError(
        "a condition is `if KEY absent`, `if KEY present`, `if KEY revision N` or `if KEY value "
        "V`");
  }
  condition.set_key(words[1]);
  return absl::OkStatus();
}

absl::Status AddCommand(const std::vector<std::string>& words, v1::TxnRequest& request) {
  const CommandLine line = FindCommand(words);
  if (line.command == nullptr || line.command->txn_step == nullptr) {
    std::string steps = "if";
    for (const Command& command : AllCommands()) {
      if (command.txn_step != nullptr) steps += fmt::format(", {}", command.name);
    }
    return absl::InvalidArgumentError(fmt::format("{} is not a step; the steps are {}",
                                                  Quote(line.name.empty() ? words[0] : line.name),
                                                  steps));
  }
  const absl::StatusOr<Arguments> arguments = ParseArguments(line.rest, line.command->parameters);
  if (!arguments.ok()) return arguments.status();
  std::vector<v1::Operation> operations;
  absl::Status status = line.command->txn_step(*arguments, operations);
  for (v1::Operation& operation : operations) *request.add_operations() = std::move(operation);
  return status;
}

absl::Status AddLine(std::string_view line, v1::TxnRequest& request) {
  const auto words = SplitWords(line);
  if (!words.ok() || words->empty()) return words.status();
  return words->front() == "if" ? AddCondition(*words, request) : AddCommand(*words, request);
}

}  // namespace

absl::StatusOr<TxnFile> ParseTxnFile(const ByteFile& text, const v1::Limits& limits) {
  TxnFile txn;
  LineReader lines(text);
  while (lines.Next()) {
    absl::Status status = AddLine(lines.line(), txn.request);
    txn.lines.resize(txn.request.conditions_size() + txn.request.operations_size(), lines.number());
    if (txn.lines.size() > limits.operations()) {
      status.Update(absl::InvalidArgumentError(
          fmt::format("a transaction has at most {}", Plural(limits.operations(), "step"))));
    }
    if (!status.ok()) {
      return absl::InvalidArgumentError(
          fmt::format("line {}: {}", lines.number(), std::string(status.message())));
    }
  }
  if (!lines.status().ok()) return lines.status();
  if (txn.lines.empty()) return absl::InvalidArgumentError("it has no steps");
  return txn;
}

}  // namespace coppice::cli
