// Cleans up the child processes and temporary directories of a benchmark, even if it is
// interrupted.
#pragma once

#include <sys/types.h>

#include <filesystem>
#include <mutex>
#include <optional>
#include <set>
#include <string>
#include <vector>

namespace coppice::bench {

// Knows every child process and temporary directory, so that none outlives the harness. Their
// owners release them in the usual case. On SIGINT, SIGTERM, SIGHUP or SIGQUIT the janitor does,
// and the program then dies of that signal. After SIGKILL the kernel still ends the children, but
// the directories stay.
class Janitor {
 public:
  static Janitor& Instance();

  // Call before any other thread starts. Directories will be made in `parent`.
  void Start(const std::filesystem::path& parent);

  std::filesystem::path MakeDirectory();
  void RemoveDirectory(const std::filesystem::path& directory);

  // Runs a program in a process group of its own, with its output going to `log`. For the main
  // thread only: a child dies with the thread that made it.
  pid_t Spawn(std::vector<std::string> command, const std::filesystem::path& log);

  // If the child has ended, forgets it and returns its wait status.
  std::optional<int> TryReap(pid_t child);

  // Kills a child that was not reaped yet, with its own children, and waits for them.
  void Kill(pid_t child);

 private:
  Janitor() = default;

  void CleanUpAndDie(int signal);

  std::filesystem::path parent_;
  std::mutex mutex_;
  std::set<pid_t> children_;
  std::set<std::filesystem::path> directories_;
};

class TemporaryDirectory {
 public:
  TemporaryDirectory() : path_(Janitor::Instance().MakeDirectory()) {}
  TemporaryDirectory(const TemporaryDirectory&) = delete;
  TemporaryDirectory& operator=(const TemporaryDirectory&) = delete;
  ~TemporaryDirectory() { Janitor::Instance().RemoveDirectory(path_); }

  [[nodiscard]] const std::filesystem::path& path() const { return path_; }

 private:
  std::filesystem::path path_;
};

}  // namespace coppice::bench
