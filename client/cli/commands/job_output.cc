#include "client/cli/commands/job_output.h"

#include <fmt/core.h>

#include <utility>
#include <vector>

#include "client/cli/commands/messages.h"

namespace coppice::cli {
namespace {

std::vector<std::string> JobHeader(v1::JobState state) {
  std::vector<std::string> header = {"ID", "PRIORITY", "ATTEMPT"};
  if (state == v1::JOB_STATE_LEASED) header.insert(header.end(), {"LEASE", "UNTIL"});
  if (state == v1::JOB_STATE_DELAYED) header.emplace_back("READY AT");
  if (state == v1::JOB_STATE_DEAD) header.emplace_back("DIED");
  header.insert(header.end(), {"PAYLOAD", "LAST FAILURE"});
  return header;
}

std::string LastFailure(const v1::Job& job) {
  if (!job.suspect()) return job.reason();
  return job.reason().empty() ? "(suspect)" : job.reason() + " (suspect)";
}

JsonObject JobJson(const std::string& queue, v1::JobState state, const v1::Job& job) {
  JsonObject json;
  json.Number("id", job.id()).Text("queue", queue).Bytes("payload", job.payload());
  json.Number("priority", job.priority()).Number("attempt", job.attempt());
  if (!job.lease().empty()) json.Text("lease", job.lease());
  json.Text("state", kStateNames.at(state)).Number("max_attempts", job.max_attempts());
  json.Text("pushed_at", FormatRfc3339(ToTime(job.pushed_at())));
  if (job.has_due_at()) json.Text("due_at", FormatRfc3339(ToTime(job.due_at())));
  if (!job.reason().empty()) json.Bytes("reason", job.reason());
  if (!job.dedupe_key().empty()) json.Bytes("dedupe_key", job.dedupe_key());
  if (job.suspect()) json.Bool("suspect", true);
  return json;
}

}  // namespace

JobPrinter::JobPrinter(Session& session, std::string queue, v1::JobState state)
    : session_(session),
      queue_(std::move(queue)),
      state_(state),
      table_(session.output, JobHeader(state)) {}

void JobPrinter::Add(const v1::Job& job) {
  if (session_.settings.json) {
    session_.Report(JobJson(queue_, state_, job));
    return;
  }
  std::vector<std::string> row = {std::to_string(job.id()), std::to_string(job.priority()),
                                  fmt::format("{}/{}", job.attempt(), job.max_attempts())};
  if (state_ == v1::JOB_STATE_LEASED) row.push_back(job.lease());
  if (state_ != v1::JOB_STATE_READY) row.push_back(FormatSeconds(job.due_at()));
  row.push_back(job.payload());
  if (const std::string failure = LastFailure(job); !failure.empty()) row.push_back(failure);
  table_.Add(std::move(row));
}

}  // namespace coppice::cli
