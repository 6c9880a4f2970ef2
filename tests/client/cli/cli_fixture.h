// A fixture that runs the real `coppice` program against a server of its own.
#pragma once

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <sstream>
#include <string>
#include <vector>

#include "tests/support/server_process.h"

namespace coppice::cli {

using ::testing::ContainsRegex;
using ::testing::ElementsAre;
using ::testing::HasSubstr;
using ::testing::MatchesRegex;
using Result = testing::Process::Result;
using Words = std::vector<std::string>;

inline Words Lines(const std::string& text) {
  Words lines;
  std::istringstream stream(text);
  for (std::string line; std::getline(stream, line);) lines.push_back(line);
  return lines;
}

class CliTest : public ::testing::Test {
 protected:
  // The proxy is the server itself, which speaks no HTTP/1: using it would fail every call.
  Result Start(const Words& command, const std::string& input = "") {
    return testing::RunProcess(command,
                               {.input = input,
                                .environment = {"COPPICE_ADDRESS=" + server_.address(),
                                                "http_proxy=http://" + server_.address()}});
  }

  Result Run(Words words, const std::string& input = "") {
    words.insert(words.begin(), COPPICE_CLI_PATH);
    return Start(words, input);
  }

  // In the script, "$0" is the program.
  Result Bash(const std::string& script) {
    return Start({"bash", "-o", "pipefail", "-c", script, COPPICE_CLI_PATH});
  }

  // The output of a command that must succeed.
  std::string Ok(const Words& words, const std::string& input = "") {
    const Result result = Run(words, input);
    EXPECT_EQ(result.status, 0) << words[0] << ": " << result.errors;
    return result.output;
  }

  // The message of a command that must fail, and print nothing else.
  std::string Fails(int status, const Words& words, const std::string& input = "") {
    const Result result = Run(words, input);
    EXPECT_EQ(result.status, status) << result.errors;
    EXPECT_EQ(result.output, "");
    return result.errors;
  }

  // A command that goes on while the test does.
  testing::Process Spawn(Words words) {
    words.insert(words.begin(), {COPPICE_CLI_PATH, "--address", server_.address()});
    return testing::Process(words);
  }

  // Runs a command again and again until its output has the text.
  void Await(const Words& words, const std::string& text) {
    for (int tries = 0; Ok(words).find(text) == std::string::npos; ++tries) {
      ASSERT_LT(tries, 2000) << "no " << text << " in " << Ok(words);
    }
  }

  testing::ServerProcess& server() { return server_; }

 private:
  testing::ServerProcess server_;
};

}  // namespace coppice::cli
