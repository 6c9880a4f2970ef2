#include <algorithm>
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

std::span<const Command> AllCommands() {
  static const std::vector<Command> kCommands = [] {
    std::vector<Command> commands;
    for (const auto group : {
             KeyCommands,
             RangeCommands,
             ImportCommands,
             TxnCommands,
             KeyspaceCommands,
             ChangeCommands,
             QueryCommands,
             JobCommands,
             QueueCommands,
             BackupCommands,
             ServerCommands,
             BenchCommands,
             CompletionCommands,
         }) {
      std::ranges::move(group(), std::back_inserter(commands));
    }
    return commands;
  }();
  return kCommands;
}

}  // namespace coppice::cli
