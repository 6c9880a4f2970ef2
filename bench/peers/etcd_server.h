// etcd as a contestant in the benchmarks.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "bench/harness/rpc_connection.h"
#include "bench/harness/server.h"

namespace coppice::bench {

// A cluster of one etcd, driven by the same gRPC loop as Coppice. Reads are linearizable and come
// one at a time. A batch of puts is a transaction, so its keys must differ, as they do in a
// preload.
class EtcdServer : public Server {
 public:
  explicit EtcdServer(const Settings& settings) : Server("etcd", settings) {}

  void Preload() override;

 private:
  [[nodiscard]] std::vector<std::string> Command() const override;
  void Connect() override { connection_.emplace(port().address()); }
  absl::StatusOr<std::string> Get(const std::string& key) override;
  absl::StatusOr<load::LoadResult> Drive(const load::Workload& workload) override;

  Port peer_port_;
  std::optional<RpcConnection> connection_;
};

}  // namespace coppice::bench
