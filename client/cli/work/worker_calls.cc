#include "client/cli/work/worker_calls.h"

#include <algorithm>
#include <utility>

#include "client/cli/advice.h"
#include "client/cli/commands/messages.h"
#include "client/cli/commands/unknown_queue.h"
#include "client/cli/io/output.h"

namespace coppice::cli {
namespace {

// A wait for jobs is not cancelled, since some might be on their way. So this is also how long it
// can take an idle worker to stop.
constexpr absl::Duration kLongestPoll = absl::Milliseconds(500);
// A longer lease is treated as if it had this length, so that LeaseClock does not overflow.
constexpr absl::Duration kLongestReckonedLease = absl::Hours(24 * 365);

// A quarter of the lease, which leaves time for a second try before a command must be stopped.
std::chrono::milliseconds CallTimeout(absl::Duration lease) {
  return absl::ToChronoMilliseconds(
      std::clamp(lease / 4, absl::Milliseconds(500), absl::Seconds(30)));
}

}  // namespace

bool MayPass(const absl::Status& error) {
  return absl::IsUnavailable(error) || absl::IsDeadlineExceeded(error) ||
         absl::IsCancelled(error) || absl::IsResourceExhausted(error);
}

WorkerCalls::WorkerCalls(client::Client client, const WorkOptions& options, WorkerEvents& events)
    : leases(events),
      renewals(events),
      reports(events),
      client_(std::move(client)),
      options_(options),
      lease_length_(absl::ToChronoNanoseconds(std::min(options.lease, kLongestReckonedLease))) {}

void WorkerCalls::StartLease(std::size_t count, Company company) {
  v1::LeaseRequest request;
  request.set_queue(options_.queue);
  request.set_count(count);
  request.set_relaxed(options_.relaxed);
  request.set_shared(company == Company::kBesideOthers);
  SetDuration(options_.lease, *request.mutable_duration());
  // The lease is reckoned from now, so the wait may take only a small part of it.
  const absl::Duration wait = std::clamp(options_.lease / 8, absl::Milliseconds(10), kLongestPoll);
  SetDuration(wait, *request.mutable_wait());
  // Only the first lease looks for a mistyped name.
  const bool checks_name = !has_checked_name_;
  has_checked_name_ = true;
  leases.Start([client = client_, request, checks_name](const std::stop_token& stop) {
    auto response = client.Lease(request, {.stop = stop});
    if (checks_name && response.ok() && response->jobs().empty()) {
      const std::string note = NoteIfUnknownQueue(client, request.queue(), stop);
      if (!note.empty()) PrintMessage("waiting, though " + note);
    }
    return response;
  });
}

void WorkerCalls::StartRenewal(const std::vector<std::string>& tokens) {
  v1::ExtendRequest request;
  for (const std::string& token : tokens) request.add_leases(token);
  SetDuration(options_.lease, *request.mutable_duration());
  renewals.Start([client = client_, request,
                  timeout = CallTimeout(options_.lease)](const std::stop_token& stop) {
    return client.Extend(request, {timeout, stop});
  });
}

void WorkerCalls::StartReport(JobReport report) {
  reports.Start([client = client_, report = std::move(report),
                 timeout = CallTimeout(options_.lease)](const std::stop_token& stop) {
    return SendReport(client, report, {timeout, stop});
  });
}

void WorkerCalls::NoteOutcome(const absl::Status& status) {
  // It may be only this connection that is dead, as when a firewall has forgotten it.
  const bool timed_out = absl::IsDeadlineExceeded(status);
  if (timed_out) client_ = client::Client::Create(options_.connection).value_or(client_);
  const bool was_away = server_away_;
  server_away_ = !status.ok();
  if (server_away_ == was_away) return;
  if (server_away_) {
    const std::string advice = timed_out ? "" : AdviceOn(status, options_.connection);
    PrintMessage(std::string(status.message()) + "; trying again" + advice);
  } else {
    PrintMessage("the server answers again");
  }
}

}  // namespace coppice::cli
