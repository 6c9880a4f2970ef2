// Runs a program from a test, and collects its output and exit status.
#pragma once

#include <sys/types.h>

#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace coppice::testing {

// A child process, killed when this ends or when the test program dies.
class Process {
 public:
  struct Options {
    std::string input;
    // NAME=VALUE. Variables that begin with COPPICE_ are not inherited.
    std::vector<std::string> environment;
  };

  struct Result {
    int status;  // The exit status, or 128 plus the signal.
    std::string output;
    std::string errors;
  };

  explicit Process(const std::vector<std::string>& command, const Options& options = {});
  ~Process();
  Process(const Process&) = delete;
  Process& operator=(const Process&) = delete;

  pid_t pid() const { return pid_; }
  void Signal(int signal) const;

  // Reads standard error up to the next line that has `text`, and returns the rest of that line.
  // Nothing if the process ends first.
  std::optional<std::string> AwaitError(std::string_view text);

  Result Wait();

 private:
  bool ReadErrors();

  pid_t pid_ = -1;
  int output_file_ = -1;
  int error_pipe_ = -1;
  std::string errors_;
  size_t errors_searched_ = 0;
};

inline Process::Result RunProcess(const std::vector<std::string>& command,
                                  const Process::Options& options = {}) {
  return Process(command, options).Wait();
}

}  // namespace coppice::testing
