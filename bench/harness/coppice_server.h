// Coppice as a contestant in the benchmarks.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "bench/harness/rpc_connection.h"
#include "bench/harness/server.h"
#include "coppice/client.h"

namespace coppice::bench {

// What sends the batches of a load.
enum class Generator {
  kGrpcLibrary,
  // Bare HTTP/2, in the same loop that drives Redis.
  kBare,
};

// coppice-server. A workload with batches of one goes through unary calls, any other through
// Kv.Pipeline. An empty keyspace name means "default". Several threads may make calls at once.
class CoppiceServer : public Server {
 public:
  CoppiceServer(const Settings& settings, Persistence persistence)
      : Server("Coppice", settings), persistence_(persistence) {}

  // For the loads that follow. None may be running.
  void Use(Generator generator) { generator_ = generator; }

  load::LoadResult RunIn(const std::string& keyspace, const load::Workload& workload);

  // With a connection of its own.
  [[nodiscard]] client::Client NewClient() const;

  // Makes the server build the key order, by counting a range that holds the whole dataset.
  void BuildKeyOrder(const std::string& keyspace = "");
  // Of the default keyspace.
  void Snapshot(const std::string& name);
  void Fork(const std::string& name);
  void Drop(const std::string& name);
  // Returns when the checkpoint is on disk.
  void Checkpoint();

 private:
  [[nodiscard]] std::vector<std::string> Command() const override;
  void Connect() override { connection_.emplace(port().address()); }
  absl::StatusOr<std::string> Get(const std::string& key) override;
  absl::StatusOr<load::LoadResult> Drive(const load::Workload& workload) override;
  void PutRecords(size_t count, const RecordSource& source) override;

  Persistence persistence_;
  Generator generator_ = Generator::kGrpcLibrary;
  std::optional<RpcConnection> connection_;
};

// Kv.Get's value, which is empty if the key is missing.
absl::StatusOr<std::string> CallKvGet(const RpcConnection& connection, const std::string& key);

}  // namespace coppice::bench
