// A gRPC server that does no work, as a baseline for the benchmarks of unary calls.
#pragma once

#include <fmt/core.h>

#include <optional>
#include <string>
#include <vector>

#include "bench/harness/coppice_server.h"
#include "bench/harness/rpc_connection.h"
#include "bench/harness/server.h"
#include "client/load/load.h"

namespace coppice::bench {

// coppice-null-server, which shows what gRPC alone costs. It takes unary gets only.
class NullServer : public Server {
 public:
  NullServer(const Settings& settings, unsigned threads)
      : Server(fmt::format("do-nothing gRPC, {} thread{}", threads, threads == 1 ? "" : "s"),
               settings),
        threads_(threads) {}

  // It stores nothing.
  void Preload() override { Start(); }

 private:
  [[nodiscard]] std::vector<std::string> Command() const override {
    return {settings().programs / "coppice-null-server", port().address(), std::to_string(threads_),
            std::to_string(settings().dataset.value_bytes)};
  }

  void Connect() override { connection_.emplace(port().address()); }

  absl::StatusOr<std::string> Get(const std::string& key) override {
    return CallKvGet(*connection_, key);
  }

  // It always answers with the first key's value, so the load asks for that key, and does the same
  // work to check the reply as with any other server.
  absl::StatusOr<load::LoadResult> Drive(const load::Workload& workload) override {
    load::LoadOptions options{
        .server = {port().address()}, .transport = load::Transport::kUnary, .workload = workload};
    options.workload.dataset.keys = 1;
    return load::RunLoad(options);
  }

  unsigned threads_;
  std::optional<RpcConnection> connection_;
};

}  // namespace coppice::bench
