#include "client/cli/work/worker.h"

#include <fmt/core.h>

#include <array>
#include <atomic>
#include <chrono>
#include <condition_variable>
#include <csignal>
#include <list>
#include <mutex>
#include <thread>
#include <utility>

#include "client/cli/commands/messages.h"
#include "client/cli/io/output.h"
#include "client/cli/io/text.h"
#include "client/cli/work/child.h"
#include "coppice/queue.h"

namespace coppice::cli {
namespace {

using namespace std::chrono_literals;
using std::chrono::steady_clock;

// A wait is never cancelled, since jobs might be on their way. So this is also how long a signal
// can go unheeded.
constexpr absl::Duration kPollTime = absl::Milliseconds(500);
constexpr auto kRetryPause = 100ms;

std::atomic<int> signals_caught = 0;

// Counts SIGTERM, SIGINT and, unless under nohup, SIGHUP while it lives.
class SignalCounter {
 public:
  SignalCounter() {
    signals_caught = 0;
    struct sigaction action = {};
    action.sa_handler = [](int) { ++signals_caught; };
    action.sa_flags = SA_RESTART;
    sigaction(SIGTERM, &action, &before_[0]);
    sigaction(SIGINT, &action, &before_[1]);
    sigaction(SIGHUP, nullptr, &before_[2]);
    if (before_[2].sa_handler != SIG_IGN) sigaction(SIGHUP, &action, nullptr);
    // If our parent ignored it, exit statuses would be lost.
    std::signal(SIGCHLD, SIG_DFL);
  }
  ~SignalCounter() {
    sigaction(SIGTERM, &before_[0], nullptr);
    sigaction(SIGINT, &before_[1], nullptr);
    sigaction(SIGHUP, &before_[2], nullptr);
  }

 private:
  std::array<struct sigaction, 3> before_ = {};
};

bool MayPass(const absl::Status& status) {
  return absl::IsUnavailable(status) || absl::IsDeadlineExceeded(status) ||
         absl::IsCancelled(status) || absl::IsResourceExhausted(status);
}

// One job, on a thread of its own.
class Task {
 public:
  Task(const client::Queue& queue, const WorkOptions& options, v1::Job job)
      : queue_(queue),
        options_(options),
        lease_(absl::ToChronoMilliseconds(absl::Ceil(options.lease, absl::Milliseconds(1)))),
        job_(std::move(job)) {}

  void Run(const std::string& program) {
    absl::Status result = child_.Start(
        program, options_.command,
        {"COPPICE_QUEUE=" + options_.queue, fmt::format("COPPICE_JOB_ID={}", job_.id()),
         fmt::format("COPPICE_JOB_ATTEMPT={}", job_.attempt())},
        job_.payload());
    if (result.ok()) {
      const std::jthread keeper([this](const std::stop_token& done) { KeepLease(done); });
      result = child_.Wait();
    }
    if (!lost_) Report(result);
  }

  void Kill() { child_.Signal(SIGKILL); }

 private:
  void Say(std::string_view text) const {
    PrintMessage(fmt::format("job {}: {}", job_.id(), text));
  }

  void KeepLease(const std::stop_token& done) {
    std::mutex mutex;
    std::unique_lock lock(mutex);
    std::condition_variable_any never;
    for (auto pause = lease_ / 3;
         !never.wait_for(lock, done, pause, [&] { return done.stop_requested(); });) {
      const absl::StatusOr<bool> held = queue_.Extend(job_, lease_);
      pause = held.ok() ? lease_ / 3 : std::min(lease_ / 3, kRetryPause);
      if (!held.ok()) continue;
      extended_at_ = steady_clock::now();
      if (*held) continue;
      Say("its lease has ended, so its command gets SIGTERM");
      lost_ = true;
      return child_.Signal(SIGTERM);
    }
  }

  // Tries for as long as the lease may last.
  void Report(const absl::Status& result) const {
    const std::string reason(result.message());
    if (!result.ok()) {
      Say(fmt::format("{}, in attempt {} of {}", reason, job_.attempt(), job_.max_attempts()));
    }
    while (true) {
      const absl::StatusOr<bool> held = result.ok() ? queue_.Ack(job_) : queue_.Nack(job_, reason);
      if (held.value_or(false)) return;
      if (held.ok()) return Say("its lease had ended, so it may run again");
      if (!MayPass(held.status()) || steady_clock::now() - extended_at_ > lease_ ||
          signals_caught > 1) {
        return Say("it may run again, since " + std::string(held.status().message()));
      }
      std::this_thread::sleep_for(kRetryPause);
    }
  }

  const client::Queue& queue_;
  const WorkOptions& options_;
  const std::chrono::milliseconds lease_;
  const v1::Job job_;
  Child child_;
  // The keeper's, until it is joined.
  steady_clock::time_point extended_at_ = steady_clock::now();
  bool lost_ = false;
};

class Worker {
 public:
  Worker(const client::Client& client, const WorkOptions& options, std::string program)
      : client_(client),
        options_(options),
        queue_(client, options.queue),
        program_(std::move(program)) {}

  absl::Status Run() {
    const SignalCounter counter;
    absl::Status status;
    while (status.ok() && signals_caught == 0) {
      const std::size_t running = AwaitFewerThan(options_.concurrency);
      if (running < options_.concurrency && signals_caught == 0) {
        status = TakeJobs(options_.concurrency - running);
      }
    }
    if (const std::size_t running = AwaitFewerThan(1); running > 0) {
      PrintMessage(fmt::format("finishing {}; another signal kills them", Plural(running, "job")));
    }
    while (AwaitFewerThan(1) > 0) {
      if (signals_caught < 2) continue;
      for (Running& running : running_) running.task.Kill();
      status = absl::CancelledError("the commands were killed");
    }
    return status;
  }

 private:
  struct Running {
    Running(const Worker& worker, v1::Job job)
        : task(worker.queue_, worker.options_, std::move(job)) {}

    Task task;
    bool finished = false;
    std::jthread thread;
  };

  // Waits only briefly, and returns how many run.
  std::size_t AwaitFewerThan(std::size_t count) {
    std::unique_lock lock(mutex_);
    finished_.wait_for(lock, kRetryPause, [&] {
      running_.remove_if([](const Running& running) { return running.finished; });
      return running_.size() < count;
    });
    return running_.size();
  }

  absl::Status TakeJobs(std::size_t count) {
    v1::LeaseRequest request;
    request.set_queue(options_.queue);
    request.set_count(count);
    request.set_relaxed(options_.relaxed);
    SetDuration(options_.lease, *request.mutable_duration());
    SetDuration(kPollTime, *request.mutable_wait());
    auto response = client_.Lease(request);
    if (!response.ok() && !MayPass(response.status())) return response.status();
    const bool was_away = std::exchange(server_away_, !response.ok());
    if (server_away_ != was_away) {
      PrintMessage(server_away_ ? std::string(response.status().message()) + "; trying again"
                                : "the server answers again");
    }
    if (server_away_) {
      std::this_thread::sleep_for(kRetryPause);
      return absl::OkStatus();
    }
    for (v1::Job& job : *response->mutable_jobs()) {
      Running& running = running_.emplace_back(*this, std::move(job));
      running.thread = std::jthread([this, &running] {
        running.task.Run(program_);
        const std::lock_guard lock(mutex_);
        running.finished = true;
        finished_.notify_one();
      });
    }
    return absl::OkStatus();
  }

  const client::Client& client_;
  const WorkOptions& options_;
  const client::Queue queue_;
  const std::string program_;
  bool server_away_ = false;

  std::mutex mutex_;  // For each `finished`.
  std::condition_variable finished_;
  std::list<Running> running_;
};

}  // namespace

absl::Status Work(const client::Client& client, const WorkOptions& options) {
  const absl::StatusOr<std::string> program = FindProgram(options.command.front());
  return program.ok() ? Worker(client, options, *program).Run() : program.status();
}

}  // namespace coppice::cli
