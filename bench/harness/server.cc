#include "bench/harness/server.h"

#include <sys/stat.h>

#include <thread>

#include "bench/harness/failure.h"

namespace coppice::bench {

Seconds Server::Start() {
  constexpr std::chrono::milliseconds kPoll(1);
  std::filesystem::create_directory(data_directory());
  const Clock::time_point start = Clock::now();
  process_.emplace(Command(), directory_.path() / "output");

  // After a refused connection gRPC would wait a second before it tried again.
  Await(fmt::format("{} to listen", name_), kPoll, [&] {
    process_->CheckRunning();
    return port_.IsOpen();
  });
  Connect();
  absl::StatusOr<std::string> reply;
  Await(fmt::format("{} to serve", name_), 2 * kPoll, [&] {
    process_->CheckRunning();
    reply = Get(settings_.dataset.Key(0));
    return !absl::IsUnavailable(reply.status());
  });
  const Seconds elapsed = Clock::now() - start;

  const std::string value = ValueOrFail(std::move(reply), name_);
  if (loaded_ && !settings_.dataset.IsValue(0, value)) Fail("{} serves without its data", name_);
  return elapsed;
}

void Server::Stop() {
  process_->Terminate();
  process_.reset();
}

void Server::Preload() {
  if (!process_) Start();
  Run(load::PreloadOf({.dataset = settings_.dataset}));
  loaded_ = true;
  AwaitIdle();
}

void Server::Store(size_t count, const RecordSource& source) {
  if (!process_) Start();
  PutRecords(count, source);
  AwaitIdle();
}

void Server::Verify() {
  load::Workload workload = load::PreloadOf({.dataset = settings_.dataset});
  workload.operation = load::Operation::kGet;
  Run(workload);
}

load::LoadResult Server::Run(const load::Workload& workload) {
  absl::StatusOr<load::LoadResult> result = Drive(workload);
  // A crash explains more than the broken connection that it leaves.
  if (!result.ok()) {
    std::this_thread::sleep_for(std::chrono::milliseconds(200));
    process_->CheckRunning();
  }
  return Checked(std::move(result));
}

load::LoadResult Server::Checked(absl::StatusOr<load::LoadResult> result) const {
  load::LoadResult figures = ValueOrFail(std::move(result), name_);
  if (figures.errors != 0) {
    Fail("{}: {} of {} replies were wrong, first for {}", name_, figures.errors, figures.operations,
         figures.first_error);
  }
  return figures;
}

double Server::SettledResidentBytes() const {
  AwaitIdle();
  std::this_thread::sleep_for(std::chrono::seconds(1));
  return process_->ResidentBytes();
}

double Server::DiskBytes() const {
  double bytes = 0;
  for (const auto& entry : std::filesystem::recursive_directory_iterator(data_directory())) {
    struct stat status{};
    if (stat(entry.path().c_str(), &status) == 0) {
      bytes += static_cast<double>(status.st_blocks) * S_BLKSIZE;
    }
  }
  return bytes;
}

}  // namespace coppice::bench
