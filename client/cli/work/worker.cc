// One thread takes all decisions, in a loop that waits for nothing but the next event. The calls to
// the server are in worker_calls.h, and a job's states in task.h.

#include "client/cli/work/worker.h"

#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <memory>
#include <optional>
#include <utility>

#include "client/cli/io/output.h"
#include "client/cli/io/text.h"
#include "client/cli/work/task.h"
#include "client/cli/work/worker_calls.h"

namespace coppice::cli {
namespace {

class Worker {
 public:
  Worker(const client::Client& client, const WorkOptions& options, std::string program,
         WorkerEvents& events, Guardian& guardian)
      : options_(options),
        program_(std::move(program)),
        events_(events),
        guardian_(guardian),
        calls_(client, options, events) {}

  absl::Status Run() {
    const auto tick = std::clamp(
        std::chrono::duration_cast<std::chrono::milliseconds>(calls_.lease_length() / 24),
        kShortestTick, kLongestTick);
    while (true) {
      ReapChildren();
      TakeLeasedJobs();
      TakeRenewal();
      TakeReportAnswer();
      HeedSignals();
      StartOneJob();
      for (const auto& task : tasks_) task->Advance();
      std::erase_if(tasks_, [](const auto& task) { return task->state() == State::kFinished; });
      if (MayExit()) break;
      const Instant now = LeaseClock::now();
      if (calls_.renewals.MayStart(now)) RenewLeases(now);
      if (calls_.reports.MayStart(now)) ReportJobs();
      if (calls_.leases.MayStart(now)) AskForJobs();
      events_.Wait(tick);
    }
    for (const auto& task : tasks_) task->Say("it returns when its lease ends");
    return result_;
  }

 private:
  using Company = WorkerCalls::Company;
  using State = Task::State;

  enum class Phase {
    kWorking,
    kFinishing,  // It starts no more jobs.
    kKilling,    // After a second signal.
  };

  // How a suspect job comes to run by itself; see LeaseRequest.shared.
  enum class Isolation {
    kNone,
    kAwaitingOthers,  // A suspect was handed back. No job is taken until all have finished.
    kOneJob,          // One job is being leased, or runs, without any beside it.
  };

  static constexpr std::chrono::milliseconds kShortestTick{1};
  static constexpr std::chrono::milliseconds kLongestTick{50};
  // For an answer that a worker on its way out would like to have, but can do without.
  static constexpr std::chrono::seconds kLastWait{3};
  static constexpr std::chrono::seconds kPauseAfterFalseStart{1};

  void ReapChildren() {
    while (const std::optional<EndedChild> child = ReapChild()) {
      guardian_.NoteEnded(child->pid);
      for (const auto& task : tasks_) {
        if (task->IsLedBy(child->pid)) task->OnCommandEnded(*child, BlameFor(*child));
      }
    }
    guardian_status_ = guardian_.KeepRunning();
  }

  Task::Blame BlameFor(const EndedChild& command) {
    // A service manager may signal all the processes of a service at once.
    if (events_.stop_signals() > 0 && command.WasKilledBy(SIGTERM)) return Task::Blame::kWorker;
    // Our output goes to something like `head`, so every further job would end the same way.
    if (command.WasKilledBy(SIGPIPE) && IsReaderGone(STDOUT_FILENO)) {
      BeginFinishing();
      return Task::Blame::kWorker;
    }
    return Task::Blame::kJob;
  }

  void HeedSignals() {
    if (events_.stop_signals() > 0) BeginFinishing();
    if (events_.stop_signals() < 2 || phase_ == Phase::kKilling) return;
    phase_ = Phase::kKilling;
    phase_began_at_ = LeaseClock::now();
    if (!tasks_.empty()) result_ = absl::AbortedError("the commands were killed");
    for (const auto& task : tasks_) task->HandBack("its worker was stopped");
  }

  void BeginFinishing() {
    if (phase_ != Phase::kWorking) return;
    phase_ = Phase::kFinishing;
    phase_began_at_ = LeaseClock::now();
    const auto running = std::ranges::count(tasks_, State::kRunning, &Task::state);
    if (running > 0) {
      PrintMessage(fmt::format("finishing {}; another signal kills them", Plural(running, "job")));
    }
  }

  bool MayExit() const {
    if (phase_ == Phase::kWorking) return false;
    const bool has_waited = LeaseClock::now() > phase_began_at_ + kLastWait;
    if (!tasks_.empty()) return phase_ == Phase::kKilling && has_waited;
    return !calls_.leases.under_way() || has_waited;
  }

  void AskForJobs() {
    if (phase_ != Phase::kWorking) return;
    const std::size_t room = options_.concurrency - tasks_.size();
    if (room == 0 || (isolation_ != Isolation::kNone && !tasks_.empty())) return;
    if (isolation_ == Isolation::kAwaitingOthers) {
      isolation_ = Isolation::kOneJob;
      calls_.StartLease(1, Company::kAlone);
    } else {
      isolation_ = Isolation::kNone;
      calls_.StartLease(room, UsualCompany());
    }
  }

  Company UsualCompany() const {
    return options_.concurrency > 1 ? Company::kBesideOthers : Company::kAlone;
  }

  void TakeLeasedJobs() {
    auto answer = calls_.leases.TakeAnswer();
    if (!answer) return;
    if (!answer->ok() && !MayPass(answer->status())) {
      result_.Update(answer->status());
      BeginFinishing();
      return;
    }
    calls_.NoteOutcome(answer->status());
    if (!answer->ok()) return;
    const bool shared = isolation_ == Isolation::kNone && UsualCompany() == Company::kBesideOthers;
    const LeaseTimes times(calls_.leases.started_at(), calls_.lease_length());
    for (v1::Job& job : *(*answer)->mutable_jobs()) {
      Task& task = *tasks_.emplace_back(std::make_unique<Task>(std::move(job), times, guardian_));
      if (!shared || !task.job().suspect()) continue;
      task.Say("it may have killed a worker, so it will run with no other job beside it");
      task.HandBack("it must run alone");
      isolation_ = Isolation::kAwaitingOthers;
    }
  }

  // One in each turn of the loop, so that signals and renewals come between the forks of a batch.
  void StartOneJob() {
    const auto found = std::ranges::find(tasks_, State::kLeased, &Task::state);
    if (found == tasks_.end()) return;
    events_.Wake();
    Task& task = **found;
    if (phase_ != Phase::kWorking || events_.stop_signals() > 0) {
      task.HandBack("its worker was stopped");
      return;
    }
    absl::Status status = guardian_status_;
    if (LeaseClock::now() > task.times().start_by) {
      status = absl::AbortedError("its lease was half over before it could start; see --for");
    }
    if (status.ok()) status = task.Start(program_, options_);
    if (status.ok()) return;
    task.Say(std::string(status.message()));
    task.HandBack(std::string(status.message()));
    calls_.leases.PauseFor(kPauseAfterFalseStart);
  }

  // When one is due, all are renewed in one call.
  void RenewLeases(Instant now) {
    const auto is_due = [&](const auto& task) {
      return task->NeedsLease() && now >= task->times().renew_at;
    };
    if (std::ranges::none_of(tasks_, is_due)) return;
    renewing_.clear();
    for (const auto& task : tasks_) {
      if (task->NeedsLease()) renewing_.push_back(task->job().lease());
    }
    calls_.StartRenewal(renewing_);
  }

  void TakeRenewal() {
    const auto answer = calls_.renewals.TakeAnswer();
    if (!answer) return;
    calls_.NoteOutcome(answer->status());
    if (!answer->ok()) return;
    const LeaseTimes times(calls_.renewals.started_at(), calls_.lease_length());
    for (std::uint32_t place = 0; place < renewing_.size(); ++place) {
      Task* task = Holder(renewing_[place]);
      if (task == nullptr) continue;
      if (std::ranges::count((*answer)->lost(), place) > 0) {
        task->OnLeaseLost();
      } else {
        task->OnRenewed(times);
      }
    }
  }

  // Reports the first job that is ready for it, and those that can go in the same call.
  void ReportJobs() {
    JobReport report;
    for (const auto& task : tasks_) {
      if (task->state() != State::kReporting) continue;
      if (report.leases.empty()) report = {.verdict = task->verdict(), .reason = task->reason()};
      if (task->verdict() != report.verdict) continue;
      report.leases.push_back(task->job().lease());
      task->OnReportSent();
      if (report.verdict == Verdict::kFailed) break;
    }
    if (report.leases.empty()) return;
    reporting_ = report.leases;
    calls_.StartReport(std::move(report));
  }

  void TakeReportAnswer() {
    const auto answer = calls_.reports.TakeAnswer();
    if (!answer) return;
    const absl::Status& error = answer->status();
    if (error.ok() || MayPass(error)) calls_.NoteOutcome(error);
    for (std::uint32_t place = 0; place < reporting_.size(); ++place) {
      Task& task = *Holder(reporting_[place]);
      if (!error.ok()) {
        if (!IsWorthAnotherReport(task, error)) {
          task.OnReportFailed("it may run again, since " + std::string(error.message()));
        }
      } else if (std::ranges::count(**answer, place) > 0) {
        task.OnReportFailed("its lease had ended, so it may run again");
      } else {
        task.OnReportTaken();
      }
    }
  }

  // The end of a lease is reckoned early, so only a worker that has to stop goes by it.
  bool IsWorthAnotherReport(const Task& task, const absl::Status& error) const {
    if (!MayPass(error) || phase_ == Phase::kKilling) return false;
    return phase_ == Phase::kWorking || LeaseClock::now() < task.times().ends_at;
  }

  // Null if it has finished.
  Task* Holder(const std::string& lease) const {
    for (const auto& task : tasks_) {
      if (task->job().lease() == lease) return task.get();
    }
    return nullptr;
  }

  const WorkOptions& options_;
  const std::string program_;
  WorkerEvents& events_;
  Guardian& guardian_;
  absl::Status guardian_status_;
  WorkerCalls calls_;

  Phase phase_ = Phase::kWorking;
  Instant phase_began_at_;
  Isolation isolation_ = Isolation::kNone;
  absl::Status result_;

  // Oldest first, and at most `concurrency`.
  std::vector<std::unique_ptr<Task>> tasks_;
  // The leases in the calls under way.
  std::vector<std::string> renewing_;
  std::vector<std::string> reporting_;
};

}  // namespace

absl::Status Work(const WorkOptions& options) {
  const absl::StatusOr<std::string> program = FindProgram(options.command.front());
  if (!program.ok()) return program.status();
  WorkerEvents events;
  const absl::StatusOr<client::Client> client = client::Client::Create(options.connection);
  if (!client.ok()) return client.status();
  const auto guardian = Guardian::Start(options.concurrency);
  if (!guardian.ok()) return guardian.status();
  return Worker(*client, options, *program, events, **guardian).Run();
}

}  // namespace coppice::cli
