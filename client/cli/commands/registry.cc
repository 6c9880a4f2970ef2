// The list of all commands, under the topics that help shows.
#include <algorithm>
#include <initializer_list>
#include <iterator>
#include <vector>

#include "client/cli/command.h"

namespace coppice::cli {

// Each is defined in the file of its name.
std::vector<Command> KeyCommands();
std::vector<Command> RangeCommands();
std::vector<Command> TxnCommands();
std::vector<Command> KeyspaceCommands();
std::vector<Command> ChangeCommands();
std::vector<Command> QueryCommands();
std::vector<Command> JobCommands();
std::vector<Command> QueueCommands();
std::vector<Command> ImportCommands();
std::vector<Command> BackupCommands();
std::vector<Command> ServerCommands();
std::vector<Command> BenchCommands();
std::vector<Command> CompletionCommands();

namespace {

Topic TopicOf(std::string_view title, std::initializer_list<std::vector<Command>> files) {
  Topic topic{.title = title};
  for (const std::vector<Command>& commands : files) {
    std::ranges::copy(commands, std::back_inserter(topic.commands));
  }
  return topic;
}

}  // namespace

std::span<const Topic> AllTopics() {
  static const std::vector<Topic> kTopics = {
      TopicOf("Keys", {KeyCommands(), RangeCommands(), ImportCommands(), TxnCommands()}),
      TopicOf("Forks and snapshots", {KeyspaceCommands()}),
      TopicOf("Changes", {ChangeCommands()}),
      TopicOf("Queries", {QueryCommands()}),
      TopicOf("Jobs", {JobCommands()}),
      TopicOf("Queues", {QueueCommands()}),
      TopicOf("The server", {BackupCommands(), ServerCommands(), BenchCommands()}),
      TopicOf("Shell completion", {CompletionCommands()}),
  };
  return kTopics;
}

std::span<const Command> AllCommands() {
  static const std::vector<Command> kCommands = [] {
    std::vector<Command> commands;
    for (const Topic& topic : AllTopics()) {
      std::ranges::copy(topic.commands, std::back_inserter(commands));
    }
    return commands;
  }();
  return kCommands;
}

}  // namespace coppice::cli
