#include "client/cli/shell/shell.h"

#include <fmt/core.h>

#include <chrono>
#include <cstdio>
#include <cstdlib>

#include "client/cli/advice.h"
#include "client/cli/io/interrupt.h"
#include "client/cli/io/text.h"
#include "client/cli/shell/completion.h"
#include "client/cli/shell/line_editor.h"
#include "client/cli/shell/names.h"
#include "client/cli/words.h"

namespace coppice::cli {
namespace {

using Words = std::vector<std::string>;

constexpr const char* kShellHelp = R"(
In this shell, leave out the word `coppice`. Tab completes, and Ctrl-C stops a command.
  use NAME                  Make NAME the keyspace of the following commands
  exit                      Leave; so does Ctrl-D
)";

std::string HistoryPath() {
  if (const char* path = std::getenv("COPPICE_HISTORY")) return path;
  const char* home = std::getenv("HOME");
  return home == nullptr ? "" : fmt::format("{}/.coppice_history", home);
}

// Whether the server answers and has the keyspace. If not, says why.
bool CheckKeyspace(Runner& runner, const std::string& keyspace) {
  const auto client = runner.Connect(runner.settings().connection);
  v1::CountRequest request;
  request.set_keyspace(keyspace);
  const absl::Status status = client.ok() ? client->Count(request).status() : client.status();
  if (!status.ok()) {
    PrintMessage(Failed(status).message + AdviceOn(status, runner.settings().connection));
  }
  return status.ok();
}

void Use(Runner& runner, const Words& words) {
  if (words.size() != 2 || !IsUtf8(words[1])) {
    PrintMessage("use takes the name of one keyspace or snapshot");
  } else if (CheckKeyspace(runner, words[1])) {
    runner.Run(Words{"--keyspace", words[1]});
  }
}

}  // namespace

void RunShell(Runner& runner) {
  if (CheckKeyspace(runner, runner.settings().keyspace)) {
    std::fputs(fmt::format("Connected to {}. `help` lists the commands.\n",
                           Escape(runner.settings().connection.address))
                   .c_str(),
               stderr);
  }
  CatchInterrupts();
  LineEditor editor(HistoryPath(), [&](std::string_view line) {
    const auto client = runner.Connect(runner.settings().connection);
    return client.ok() ? Complete(line, NamesAt(*client, runner.settings().keyspace))
                       : Completion();
  });
  while (const auto line = editor.Read(Escape(runner.settings().keyspace) + "> ")) {
    absl::StatusOr<Words> words = SplitWords(*line);
    if (!words.ok()) {
      PrintMessage(std::string(words.status().message()));
      continue;
    }
    // The examples in help begin with the program's name.
    if (!words->empty() && words->front() == "coppice") words->erase(words->begin());
    if (words->empty()) continue;
    if (words->front() == "exit" || words->front() == "quit") return;
    if (words->front() == "use") {
      Use(runner, *words);
    } else {
      runner.Run(*words);
      if (*words == Words{"help"}) std::fputs(kShellHelp, stderr);
    }
  }
}

}  // namespace coppice::cli
