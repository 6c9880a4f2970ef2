#pragma once

#include <sys/types.h>

#include <mutex>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"

namespace coppice::cli {

// The file that a command's name means, by $PATH.
absl::StatusOr<std::string> FindProgram(const std::string& name);

// A program that runs without a shell, in a process group of its own, so that Ctrl-C lets it
// finish. It is killed if the thread that started it dies.
class Child {
 public:
  // `variables` are NAME=VALUE, and go before those of our own environment.
  absl::Status Start(const std::string& program, const std::vector<std::string>& words,
                     const std::vector<std::string>& variables, std::string_view input);

  // OK for exit status 0. Otherwise the message says how it ended.
  absl::Status Wait();

  // To its whole group, unless it has ended. Any thread may call this.
  void Signal(int signal);

 private:
  std::mutex mutex_;
  pid_t pid_ = 0;
};

}  // namespace coppice::cli
