#include "bench/harness/janitor.h"

#include <fcntl.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cerrno>
#include <csignal>
#include <cstdlib>
#include <cstring>
#include <thread>

#include "bench/harness/failure.h"

namespace coppice::bench {
namespace {

// The leader must not be reaped yet, or its id could by now be a stranger's.
int KillGroup(pid_t leader) {
  kill(-leader, SIGKILL);
  int status = 0;
  waitpid(leader, &status, 0);
  while (waitpid(-leader, nullptr, 0) > 0) {
  }
  return status;
}

void Remove(const std::filesystem::path& directory) {
  std::error_code error;
  std::filesystem::remove_all(directory, error);
  if (error) fmt::print(stderr, "Cannot remove {}: {}\n", directory.string(), error.message());
}

// Runs between fork and exec, where only async-signal-safe calls are allowed.
[[noreturn]] void BecomeProgram(char* const* arguments, const char* log, pid_t parent) {
  sigset_t none;
  sigemptyset(&none);
  sigprocmask(SIG_SETMASK, &none, nullptr);
  setpgid(0, 0);
  prctl(PR_SET_PDEATHSIG, SIGKILL);
  const int output = open(log, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
  if (getppid() == parent && dup2(output, STDOUT_FILENO) >= 0 && dup2(output, STDERR_FILENO) >= 0) {
    execvp(arguments[0], arguments);
  }
  _exit(127);
}

}  // namespace

Janitor& Janitor::Instance() {
  // Never destroyed: its thread may need it while the program exits.
  static auto* const janitor = new Janitor;
  return *janitor;
}

void Janitor::Start(const std::filesystem::path& parent) {
  parent_ = std::filesystem::absolute(parent);
  // Orphaned grandchildren become our children, so that KillGroup can wait for them.
  prctl(PR_SET_CHILD_SUBREAPER, 1);
  std::signal(SIGPIPE, SIG_IGN);
  sigset_t signals;
  sigemptyset(&signals);
  for (const int signal : {SIGINT, SIGTERM, SIGHUP, SIGQUIT}) sigaddset(&signals, signal);
  pthread_sigmask(SIG_BLOCK, &signals, nullptr);
  std::thread([this, signals] {
    int signal = 0;
    sigwait(&signals, &signal);
    CleanUpAndDie(signal);
  }).detach();
}

void Janitor::CleanUpAndDie(int signal) {
  // Held to the end, so that nothing new is made.
  const std::lock_guard lock(mutex_);
  for (const pid_t child : children_) KillGroup(child);
  for (const std::filesystem::path& directory : directories_) Remove(directory);
  std::signal(signal, SIG_DFL);
  sigset_t none;
  sigemptyset(&none);
  pthread_sigmask(SIG_SETMASK, &none, nullptr);
  std::raise(signal);
}

std::filesystem::path Janitor::MakeDirectory() {
  const std::lock_guard lock(mutex_);
  std::string name = parent_ / "coppice-bench-XXXXXX";
  if (mkdtemp(name.data()) == nullptr) {
    Fail("cannot make a directory in {}: {}", parent_.string(), std::strerror(errno));
  }
  return *directories_.emplace(name).first;
}

void Janitor::RemoveDirectory(const std::filesystem::path& directory) {
  const std::lock_guard lock(mutex_);
  Remove(directory);
  directories_.erase(directory);
}

pid_t Janitor::Spawn(std::vector<std::string> command, const std::filesystem::path& log) {
  std::vector<char*> arguments(command.size() + 1);
  for (size_t i = 0; i < command.size(); ++i) arguments[i] = command[i].data();

  const std::lock_guard lock(mutex_);
  const pid_t parent = getpid();
  const pid_t child = fork();
  if (child < 0) Fail("cannot start {}: {}", command[0], std::strerror(errno));
  if (child == 0) BecomeProgram(arguments.data(), log.c_str(), parent);
  // The child does the same; either may run first.
  setpgid(child, child);
  children_.insert(child);
  return child;
}

std::optional<int> Janitor::TryReap(pid_t child) {
  const std::lock_guard lock(mutex_);
  siginfo_t info{};
  waitid(P_PID, child, &info, WEXITED | WNOHANG | WNOWAIT);
  if (info.si_pid == 0) return std::nullopt;
  children_.erase(child);
  return KillGroup(child);
}

void Janitor::Kill(pid_t child) {
  const std::lock_guard lock(mutex_);
  if (children_.erase(child) != 0) KillGroup(child);
}

}  // namespace coppice::bench
