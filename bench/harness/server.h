// The interface through which scenarios start, load and measure any server, ours or a peer.
#pragma once

#include <chrono>
#include <filesystem>
#include <functional>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "absl/status/statusor.h"
#include "bench/harness/failure.h"
#include "bench/harness/janitor.h"
#include "bench/harness/port.h"
#include "bench/harness/process.h"
#include "bench/harness/settings.h"
#include "client/load/workload.h"

namespace coppice::bench {

enum class Persistence {
  kNone,
  // A write is synced to disk before it is acknowledged.
  kEveryWrite,
};

// A key and value of any form, where a load::Dataset has only fixed widths.
struct Record {
  std::string key;
  std::string value;
  // Zero: it never expires.
  std::chrono::seconds time_to_live{0};
};

using RecordSource = std::function<Record(size_t index)>;

// A contestant: a server on its own loopback port and temporary directory, which end with this
// object. A subclass says how to start it and speaks its protocol.
class Server {
 public:
  virtual ~Server() = default;

  [[nodiscard]] const std::string& name() const { return name_; }
  [[nodiscard]] const Port& port() const { return port_; }
  [[nodiscard]] const Process& process() const { return *process_; }

  // Returns the time from exec until a get succeeds. After Preload, that get must find its value.
  Seconds Start();
  // Stops it cleanly. Its files stay for the next Start.
  void Stop();

  // Stores the whole dataset, starting the server first if it is not running.
  virtual void Preload();
  // Stores records 0 to `count` - 1, likewise.
  void Store(size_t count, const RecordSource& source);
  // Reads the whole dataset back.
  void Verify();

  // Fails unless every reply is right. Several threads may run loads at once.
  load::LoadResult Run(const load::Workload& workload);

  // Waits for work that a load left behind, which would slow the next contestant.
  void AwaitIdle() const { process_->AwaitIdle(); }
  // Resident bytes, once it is idle and its allocator has had a moment to return memory.
  [[nodiscard]] double SettledResidentBytes() const;
  // The space that its files take up.
  [[nodiscard]] double DiskBytes() const;

 protected:
  Server(std::string name, const Settings& settings)
      : name_(std::move(name)), settings_(settings) {}

  [[nodiscard]] const Settings& settings() const { return settings_; }
  [[nodiscard]] std::filesystem::path data_directory() const { return directory_.path() / "data"; }

  // Fails unless the load succeeded without one wrong reply.
  load::LoadResult Checked(absl::StatusOr<load::LoadResult> result) const;

 private:
  [[nodiscard]] virtual std::vector<std::string> Command() const = 0;
  // Replaces the connection that Get uses. The port is open by now.
  virtual void Connect() {}
  // Empty if the key is missing. UNAVAILABLE if the server is not ready yet.
  virtual absl::StatusOr<std::string> Get(const std::string&) { return ""; }
  virtual absl::StatusOr<load::LoadResult> Drive(const load::Workload&) {
    return absl::UnimplementedError("it stores no keys");
  }
  virtual void PutRecords(size_t, const RecordSource&) { Fail("{} stores no records", name_); }

  std::string name_;
  const Settings& settings_;
  Port port_;
  TemporaryDirectory directory_;
  std::optional<Process> process_;
  bool loaded_ = false;
};

}  // namespace coppice::bench
