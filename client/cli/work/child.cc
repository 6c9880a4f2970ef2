#include "client/cli/work/child.h"

#include <fmt/core.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cerrno>
#include <csignal>
#include <cstdlib>
#include <cstring>
#include <ranges>
#include <utility>

#include "client/cli/io/text.h"

namespace coppice::cli {
namespace {

bool IsProgram(const std::string& path) {
  struct stat status = {};
  return stat(path.c_str(), &status) == 0 && S_ISREG(status.st_mode) &&
         access(path.c_str(), X_OK) == 0;
}

absl::Status CannotStart() {
  return absl::InternalError(fmt::format("cannot start the command: {}", std::strerror(errno)));
}

// A file in memory, so that a command may read its input late, in part or not at all.
int FileOf(std::string_view bytes) {
  const int file = memfd_create("payload", MFD_CLOEXEC);
  if (file < 0) return file;
  const ssize_t written = pwrite(file, bytes.data(), bytes.size(), 0);
  if (std::cmp_equal(written, bytes.size())) return file;
  close(file);
  return -1;
}

std::vector<char*> PointersTo(const std::vector<std::string>& strings) {
  std::vector<char*> pointers;
  pointers.reserve(strings.size() + 1);
  for (const std::string& text : strings) pointers.push_back(const_cast<char*>(text.c_str()));
  return pointers;
}

// Between fork and exec, only async-signal-safe calls are allowed.
[[noreturn]] void BecomeProgram(const char* program, char* const* words, char* const* variables,
                                int input, pid_t parent, ProcessGroup& group) {
  setpgid(0, 0);
  prctl(PR_SET_PDEATHSIG, SIGKILL);
  for (const int signal : {SIGPIPE, SIGTERM}) std::signal(signal, SIG_DFL);
  group.Adopt(getpid());
  // The worker may have been held up just before the fork.
  group.Enforce(LeaseClock::now());
  if (getppid() == parent && dup2(input, STDIN_FILENO) >= 0) {
    close_range(STDERR_FILENO + 1, ~0U, 0);
    execve(program, words, variables);
    constexpr std::string_view kMessage =
        "coppice: cannot run the command; a script needs a valid #! line\n";
    std::ignore = write(STDERR_FILENO, kMessage.data(), kMessage.size());
  }
  constexpr int kShellsCannotRunStatus = 127;
  _exit(kShellsCannotRunStatus);
}

}  // namespace

absl::StatusOr<std::string> FindProgram(const std::string& name) {
  if (name.find('/') != name.npos) {
    if (IsProgram(name)) return name;
    return absl::NotFoundError(fmt::format("{} is not a file that can be run", Quote(name)));
  }
  const char* variable = std::getenv("PATH");
  for (const auto part :
       std::views::split(std::string_view(variable ? variable : "/usr/bin:/bin"), ':')) {
    std::string path = (part.empty() ? "." : std::string(part.begin(), part.end())) + "/" + name;
    if (IsProgram(path)) return path;
  }
  return absl::NotFoundError(fmt::format(
      "there is no program {} on the PATH; for a shell's syntax, run sh -c", Quote(name)));
}

absl::StatusOr<pid_t> StartChild(const std::string& program, const std::vector<std::string>& words,
                                 const std::vector<std::string>& variables, std::string_view input,
                                 ProcessGroup& group) {
  std::vector<char*> word_pointers = PointersTo(words);
  word_pointers.push_back(nullptr);
  std::vector<char*> variable_pointers = PointersTo(variables);
  for (char** inherited = environ; *inherited != nullptr; ++inherited) {
    const std::string_view name(*inherited, std::strcspn(*inherited, "=") + 1);
    const auto replaces = [&](const std::string& own) { return own.starts_with(name); };
    if (std::ranges::none_of(variables, replaces)) variable_pointers.push_back(*inherited);
  }
  variable_pointers.push_back(nullptr);
  const int file = FileOf(input);
  if (file < 0) return CannotStart();

  const pid_t parent = getpid();
  const pid_t pid = fork();
  if (pid == 0) {
    BecomeProgram(program.c_str(), word_pointers.data(), variable_pointers.data(), file, parent,
                  group);
  }
  absl::Status status = pid < 0 ? CannotStart() : absl::OkStatus();
  close(file);
  if (!status.ok()) return status;
  // The child does the same, but may not have run yet. The group must exist before it is signalled.
  setpgid(pid, pid);
  group.Adopt(pid);
  return pid;
}

bool EndedChild::succeeded() const {
  return WIFEXITED(wait_status) && WEXITSTATUS(wait_status) == 0;
}

bool EndedChild::WasKilledBy(int signal) const {
  constexpr int kShellsSignalBase = 128;
  if (WIFSIGNALED(wait_status)) return WTERMSIG(wait_status) == signal;
  return WEXITSTATUS(wait_status) == kShellsSignalBase + signal;
}

std::string EndedChild::Describe() const {
  if (WIFSIGNALED(wait_status)) return fmt::format("killed by signal {}", WTERMSIG(wait_status));
  return fmt::format("exit status {}", WEXITSTATUS(wait_status));
}

std::optional<EndedChild> ReapChild() {
  EndedChild child;
  child.pid = waitpid(-1, &child.wait_status, WNOHANG);
  if (child.pid <= 0) return std::nullopt;
  return child;
}

}  // namespace coppice::cli
