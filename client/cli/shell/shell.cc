#include "client/cli/shell/shell.h"

#include <fmt/core.h>
#include <glob.h>

#include <chrono>
#include <cstdio>
#include <cstdlib>

#include "client/cli/io/interrupt.h"
#include "client/cli/io/text.h"
#include "client/cli/shell/completion.h"
#include "client/cli/shell/line_editor.h"
#include "client/cli/words.h"

namespace coppice::cli {
namespace {

using Words = std::vector<std::string>;

// Tab must not hang on a server that is away.
const client::CallOptions kCompletionCall = {.timeout = std::chrono::seconds(1)};
constexpr std::uint64_t kCompletedKeys = 100;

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

Words ListFiles(const std::string& prefix) {
  std::string pattern;
  for (const char byte : prefix) {
    if (std::string_view("*?[\\").find(byte) != std::string_view::npos) pattern += '\\';
    pattern += byte;
  }
  glob_t found = {};
  glob((pattern + "*").c_str(), GLOB_MARK, nullptr, &found);
  Words paths(found.gl_pathv, found.gl_pathv + found.gl_pathc);
  globfree(&found);
  return paths;
}

Words ListKeyspaces(const client::Client& client) {
  Words names;
  auto stream = client.ListKeyspaces({}, kCompletionCall);
  for (v1::ListKeyspacesResponse page; stream.Next(page);) {
    for (const v1::KeyspaceInfo& info : page.keyspaces()) names.push_back(info.name());
  }
  return names;
}

// The first keys and the last, which together show how much all of them have in common.
Words ListKeys(const client::Client& client, const std::string& keyspace,
               const std::string& prefix) {
  Words keys;
  v1::ScanRequest request;
  request.set_keyspace(keyspace);
  request.mutable_range()->set_prefix(prefix);
  request.set_keys_only(true);
  for (const bool last : {false, true}) {
    request.set_reverse(last);
    request.set_limit(last ? 1 : kCompletedKeys);
    auto stream = client.Scan(request, kCompletionCall);
    for (v1::ScanResponse page; stream.Next(page);) {
      for (const v1::Entry& entry : page.entries()) keys.push_back(entry.key());
    }
  }
  return keys;
}

Words ListQueueNames(const client::Client& client) {
  Words names;
  auto stream = client.ListQueues({}, kCompletionCall);
  for (v1::ListQueuesResponse page; stream.Next(page);) {
    for (const v1::QueueStats& queue : page.queues()) names.push_back(queue.name());
  }
  return names;
}

Words ListNames(Runner& runner, Parameter::Type type, const std::string& prefix) {
  if (type == Parameter::Type::kFile) return ListFiles(prefix);
  const auto client = runner.Connect(runner.settings().connection);
  if (!client.ok()) return {};
  if (type == Parameter::Type::kKeyspace) return ListKeyspaces(*client);
  if (type == Parameter::Type::kQueue) return ListQueueNames(*client);
  if (type == Parameter::Type::kKey) return ListKeys(*client, runner.settings().keyspace, prefix);
  return {};
}

// Whether the server answers and has the keyspace. If not, says why.
bool CheckKeyspace(Runner& runner, const std::string& keyspace) {
  const auto client = runner.Connect(runner.settings().connection);
  v1::CountRequest request;
  request.set_keyspace(keyspace);
  const absl::Status status = client.ok() ? client->Count(request).status() : client.status();
  if (!status.ok()) PrintMessage(Failed(status).message);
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
    return Complete(line, [&](Parameter::Type type, const std::string& prefix) {
      return ListNames(runner, type, prefix);
    });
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
