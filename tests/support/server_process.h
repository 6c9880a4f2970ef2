// Starts and stops the real server for a test. The variable COPPICE_TEST_SERVER may name another
// build's server.
#pragma once

#include <gtest/gtest.h>

#include <algorithm>
#include <csignal>
#include <cstdlib>
#include <stdexcept>
#include <string>
#include <vector>

#include "tests/support/process.h"

namespace coppice::testing {

inline std::string ServerPath() {
  const char* other = std::getenv("COPPICE_TEST_SERVER");
  return other != nullptr ? other : COPPICE_SERVER_PATH;
}

// The real coppice-server on a free loopback port. It must stop cleanly at the end, so a report
// from a sanitizer fails the test.
class ServerProcess {
 public:
  explicit ServerProcess(const std::vector<std::string>& flags = {"--in-memory"})
      : process_(CommandLine(flags)) {
    const auto address = process_.AwaitError("listening on ");
    if (!address) throw std::runtime_error("the server did not start: " + process_.Wait().errors);
    address_ = *address;
  }

  ~ServerProcess() {
    if (process_.pid() <= 0) return;
    const Process::Result result = Stop();
    EXPECT_EQ(result.status, 0) << result.errors;
  }

  static std::vector<std::string> CommandLine(const std::vector<std::string>& flags) {
    std::vector<std::string> command{ServerPath()};
    if (std::ranges::count(flags, "--listen") == 0) {
      command.insert(command.end(), {"--listen", "127.0.0.1:0"});
    }
    command.insert(command.end(), flags.begin(), flags.end());
    return command;
  }

  const std::string& address() const { return address_; }
  Process& process() { return process_; }

  Process::Result Stop(int signal = SIGTERM) {
    process_.Signal(signal);
    return process_.Wait();
  }

 private:
  Process process_;
  std::string address_;
};

}  // namespace coppice::testing
