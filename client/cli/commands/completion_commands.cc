// complete, which the completion scripts of bash, zsh and fish call.
#include <algorithm>
#include <vector>

#include "client/cli/command.h"
#include "client/cli/session.h"
#include "client/cli/shell/names.h"

namespace coppice::cli {
namespace {

Outcome CompleteLine(Session& session, const Arguments& arguments) {
  const Completion completion =
      Complete(arguments.Bytes("LINE"), NamesAt(session.client, session.settings.keyspace));
  for (const std::string& word : completion.candidates) {
    if (std::ranges::none_of(word, [](unsigned char byte) { return byte < ' ' || byte == 0x7F; })) {
      session.output.Line(word);
    }
  }
  return Done();
}

}  // namespace

std::vector<Command> CompletionCommands() {
  return {{.name = "complete",
           .summary = "List what a line's last word could be, for bash, zsh and fish",
           .examples = "coppice complete 'queue le'",
           .parameters = {{.name = "LINE",
                           .help = "What stands between `coppice` and the cursor",
                           .count = Parameter::Count::kRequired}},
           .run = CompleteLine}};
}

}  // namespace coppice::cli
