#include "tests/support/process.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <csignal>
#include <system_error>
#include <utility>

namespace coppice::testing {
namespace {

template <class T>
T Checked(T result, const char* call) {
  if (result < 0) throw std::system_error(errno, std::generic_category(), call);
  return result;
}

bool ReadSome(int descriptor, std::string& into) {
  std::array<char, 1 << 16> buffer;
  const ssize_t count = Checked(read(descriptor, buffer.data(), buffer.size()), "read");
  into.append(buffer.data(), count);
  return count > 0;
}

std::vector<char*> Pointers(const std::vector<std::string>& strings) {
  std::vector<char*> pointers;
  pointers.reserve(strings.size() + 1);
  for (const std::string& string : strings) pointers.push_back(const_cast<char*>(string.c_str()));
  pointers.push_back(nullptr);
  return pointers;
}

}  // namespace

Process::Process(const std::vector<std::string>& command, const Options& options) {
  std::vector<std::string> environment = options.environment;
  for (char** variable = environ; *variable != nullptr; ++variable) {
    if (!std::string_view(*variable).starts_with("COPPICE_")) environment.emplace_back(*variable);
  }
  const std::vector<char*> argv = Pointers(command);
  const std::vector<char*> envp = Pointers(environment);

  const int input = Checked(memfd_create("input", MFD_CLOEXEC), "memfd_create");
  Checked(pwrite(input, options.input.data(), options.input.size(), 0), "pwrite");
  output_file_ = Checked(memfd_create("output", MFD_CLOEXEC), "memfd_create");
  std::array<int, 2> errors{};
  Checked(pipe2(errors.data(), O_CLOEXEC), "pipe2");
  // Room for a server's whole log, since nobody reads it while a test runs.
  fcntl(errors[1], F_SETPIPE_SZ, 1 << 20);

  pid_ = Checked(fork(), "fork");
  if (pid_ == 0) {
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    dup2(input, STDIN_FILENO);
    dup2(output_file_, STDOUT_FILENO);
    dup2(errors[1], STDERR_FILENO);
    execvpe(argv[0], argv.data(), envp.data());
    _exit(127);
  }
  close(input);
  close(errors[1]);
  error_pipe_ = errors[0];
}

Process::~Process() {
  if (pid_ > 0) {
    Signal(SIGKILL);
    waitpid(pid_, nullptr, 0);
  }
  close(output_file_);
  close(error_pipe_);
}

void Process::Signal(int signal) const {
  if (pid_ > 0) kill(pid_, signal);
}

bool Process::ReadErrors() { return ReadSome(error_pipe_, errors_); }

std::optional<std::string> Process::AwaitError(std::string_view text) {
  do {
    const size_t found = errors_.find(text, errors_searched_);
    const size_t end = errors_.find('\n', found);
    if (end == std::string::npos) continue;
    errors_searched_ = end;
    return errors_.substr(found + text.size(), end - found - text.size());
  } while (ReadErrors());
  return std::nullopt;
}

Process::Result Process::Wait() {
  while (ReadErrors()) {
  }
  int status = 0;
  if (pid_ <= 0) throw std::logic_error("the process was waited for already");
  Checked(waitpid(std::exchange(pid_, -1), &status, 0), "waitpid");
  Result result{WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status), {}, errors_};
  lseek(output_file_, 0, SEEK_SET);
  while (ReadSome(output_file_, result.output)) {
  }
  return result;
}

}  // namespace coppice::testing
