#include "bench/harness/process.h"

#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <ctime>
#include <deque>
#include <fstream>
#include <utility>

#include "absl/strings/numbers.h"
#include "bench/harness/janitor.h"
#include "bench/harness/proc_file.h"

namespace coppice::bench {
namespace {

std::string Tail(const std::filesystem::path& log) {
  constexpr size_t kLines = 10;
  std::ifstream file(log);
  std::deque<std::string> lines;
  for (std::string line; std::getline(file, line);) {
    lines.push_back(line);
    if (lines.size() > kLines) lines.pop_front();
  }
  std::string tail;
  for (const std::string& line : lines) tail += fmt::format("\n  | {}", line);
  return tail;
}

std::chrono::nanoseconds ProcessorTime(pid_t pid) {
  clockid_t clock{};
  timespec time{};
  if (clock_getcpuclockid(pid, &clock) != 0 || clock_gettime(clock, &time) != 0) {
    Fail("cannot read the processor time of process {}", pid);
  }
  return std::chrono::seconds(time.tv_sec) + std::chrono::nanoseconds(time.tv_nsec);
}

std::optional<double> ReadMemory(pid_t pid, std::string_view field) {
  return ReadProcBytes(fmt::format("/proc/{}/smaps_rollup", pid), field);
}

// The members of a process group that still have their memory.
std::vector<pid_t> LivingGroup(pid_t leader) {
  std::vector<pid_t> members;
  for (const auto& entry : std::filesystem::directory_iterator("/proc")) {
    pid_t pid = 0;
    if (absl::SimpleAtoi(entry.path().filename().string(), &pid) && getpgid(pid) == leader &&
        ReadProcField(entry.path() / "status", "VmRSS")) {
      members.push_back(pid);
    }
  }
  return members;
}

}  // namespace

double OwnCpuSeconds() { return Seconds(ProcessorTime(getpid())).count(); }

Process::Process(const std::vector<std::string>& command, std::filesystem::path log)
    : name_(command.front()),
      log_(std::move(log)),
      pid_(Janitor::Instance().Spawn(command, log_)) {}

Process::~Process() {
  if (!wait_status_) Janitor::Instance().Kill(pid_);
}

bool Process::HasEnded() {
  const std::lock_guard lock(mutex_);
  if (!wait_status_) wait_status_ = Janitor::Instance().TryReap(pid_);
  return wait_status_.has_value();
}

void Process::FailForExit() const {
  const int status = *wait_status_;
  if (WIFSIGNALED(status)) Fail("{} died of signal {}{}", name_, WTERMSIG(status), Tail(log_));
  if (WEXITSTATUS(status) == 127) Fail("cannot run {}{}", name_, Tail(log_));
  Fail("{} exited with status {}{}", name_, WEXITSTATUS(status), Tail(log_));
}

void Process::CheckRunning() {
  if (HasEnded()) FailForExit();
}

void Process::AwaitEnd() {
  Await(fmt::format("{} to end", name_), std::chrono::milliseconds(2), [&] { return HasEnded(); });
}

void Process::Wait() {
  AwaitEnd();
  if (*wait_status_ != 0) FailForExit();
}

void Process::Terminate() {
  CheckRunning();
  kill(pid_, SIGTERM);
  AwaitEnd();
  // etcd shuts down and then raises the signal again.
  const int status = *wait_status_;
  if (status != 0 && !(WIFSIGNALED(status) && WTERMSIG(status) == SIGTERM)) FailForExit();
}

void Process::AwaitIdle() const {
  constexpr std::chrono::milliseconds kInterval(100);
  const Clock::time_point deadline = Clock::now() + std::chrono::seconds(20);
  std::chrono::nanoseconds before;
  do {
    before = ProcessorTime(pid_);
    std::this_thread::sleep_for(kInterval);
  } while (ProcessorTime(pid_) - before > kInterval / 20 && Clock::now() < deadline);
}

double Process::CpuSeconds() const { return Seconds(ProcessorTime(pid_)).count(); }

double Process::CpuSecondsFor(const std::function<void()>& work) const {
  const double before = CpuSeconds();
  work();
  AwaitIdle();
  return CpuSeconds() - before;
}

double Process::ResidentBytes() const {
  const std::optional<double> bytes = ReadMemory(pid_, "Rss");
  if (!bytes) Fail("cannot read the memory of {}", name_);
  return *bytes;
}

double Process::ProportionalBytes() const {
  // A child that comes or goes changes the others' shares, so readings that span that are void.
  while (true) {
    const std::vector<pid_t> members = LivingGroup(pid_);
    if (members.empty()) Fail("cannot read the memory of {}", name_);
    double bytes = 0;
    for (const pid_t pid : members) bytes += ReadMemory(pid, "Pss").value_or(0);
    if (members == LivingGroup(pid_)) return bytes;
  }
}

}  // namespace coppice::bench
