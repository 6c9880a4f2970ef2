#include "client/cli/work/task.h"

#include <fmt/core.h>

#include <algorithm>
#include <csignal>
#include <utility>

#include "client/cli/io/output.h"

namespace coppice::cli {

Task::Task(v1::Job job, const LeaseTimes& times, Guardian& guardian)
    : job_(std::move(job)), times_(times), guardian_(guardian), group_(guardian.TakeGroup()) {
  group_.SetDeadlines(times_.terminate_at, times_.kill_at);
}

Task::~Task() {
  if (state_ != State::kFinished) group_.Enforce(Instant::max());
  guardian_.GiveBack(group_);
}

bool Task::NeedsLease() const {
  return holds_lease_ && !report_sent_ && state_ != State::kFinished;
}

absl::Status Task::Start(const std::string& program, const WorkOptions& options) {
  const absl::StatusOr<pid_t> leader =
      StartChild(program, options.command,
                 {"COPPICE_QUEUE=" + options.queue, fmt::format("COPPICE_JOB_ID={}", job_.id()),
                  fmt::format("COPPICE_JOB_ATTEMPT={}", job_.attempt())},
                 job_.payload(), group_);
  if (!leader.ok()) return leader.status();
  leader_ = *leader;
  state_ = State::kRunning;
  // Held on to, the payloads of many jobs would make each fork slow.
  std::string().swap(*job_.mutable_payload());
  return absl::OkStatus();
}

void Task::HandBack(std::string reason) {
  if (state_ == State::kReporting || state_ == State::kFinished) return;
  if (state_ != State::kStopping) {
    verdict_ = Verdict::kHandedBack;
    reason_ = std::move(reason);
    state_ = State::kStopping;
  }
  const Instant now = LeaseClock::now();
  group_.SetDeadlines(now, now);
  Advance();
}

void Task::Advance() {
  if (state_ == State::kLeased || state_ == State::kFinished) return;
  // The id of a group that is gone may soon be another's.
  const bool is_gone = leader_ == 0 && group_.IsEmpty();
  if (is_gone) group_.Disown();
  const Instant now = LeaseClock::now();
  group_.Enforce(now);
  // A command can move itself to another group.
  if (leader_ > 0 && now >= group_.kill_at()) kill(leader_, SIGKILL);
  NoticeOverdueLease();
  if (state_ == State::kStopping && is_gone) {
    state_ = verdict_ == Verdict::kLeaseLost ? State::kFinished : State::kReporting;
  }
}

void Task::OnCommandEnded(const EndedChild& command, Blame blame) {
  leader_ = 0;
  NoticeOverdueLease();
  // However a command ends after our signal, its work may be incomplete.
  if (state_ != State::kRunning) return;
  if (command.succeeded()) {
    verdict_ = Verdict::kDone;
    state_ = State::kReporting;
    return;
  }
  reason_ = command.Describe();
  if (blame == Blame::kWorker) {
    Stop(Verdict::kHandedBack);
    Say(reason_ + ", as the worker stops; it is handed back");
  } else {
    Stop(Verdict::kFailed);
    Say(fmt::format("{}, in attempt {} of {}", reason_, job_.attempt(), job_.max_attempts()));
  }
}

void Task::OnRenewed(const LeaseTimes& times) {
  NoticeOverdueLease();
  times_ = times;
  if (state_ != State::kStopping) group_.SetDeadlines(times_.terminate_at, times_.kill_at);
}

void Task::OnLeaseLost() {
  holds_lease_ = false;
  // A report may have ended the lease, and its own answer will tell.
  if (state_ == State::kReporting || state_ == State::kFinished) return;
  const bool was_running = state_ == State::kRunning;
  Stop(Verdict::kLeaseLost);
  if (was_running) Say("its lease has ended, so its command gets SIGTERM");
}

void Task::OnReportTaken() {
  // What the command of a job that is done has left running is its own business.
  group_.Disown();
  state_ = State::kFinished;
}

void Task::OnReportFailed(std::string_view why) {
  Stop(Verdict::kLeaseLost);
  Say(why);
}

void Task::Say(std::string_view text) const {
  PrintMessage(fmt::format("job {}: {}", job_.id(), text));
}

// The signal may have come from the guardian.
void Task::NoticeOverdueLease() {
  if (state_ != State::kRunning || !group_.was_signalled()) return;
  reason_ = "its worker could not renew the lease";
  Stop(Verdict::kHandedBack);
  Say("its lease could not be renewed in time, so its command gets SIGTERM");
}

void Task::Stop(Verdict verdict) {
  constexpr LeaseClock::duration kLongestGrace = std::chrono::seconds(5);
  const Instant now = LeaseClock::now();
  const auto grace = std::min(kLongestGrace, times_.kill_at - times_.terminate_at);
  group_.SetDeadlines(now, std::min(group_.kill_at(), now + grace));
  verdict_ = verdict;
  state_ = State::kStopping;
}

}  // namespace coppice::cli
