// Redis as a contestant in the benchmarks.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "bench/harness/server.h"
#include "bench/peers/redis_driver.h"

namespace coppice::bench {

// redis-server, which never saves or rewrites its log unless it is asked to. With
// Persistence::kEveryWrite it has `appendfsync always`.
class RedisServer : public Server {
 public:
  RedisServer(const Settings& settings, Persistence persistence, std::string name = "Redis",
              RedisLayout layout = RedisLayout::kStrings)
      : Server(std::move(name), settings), persistence_(persistence), layout_(layout) {}

  // BGSAVE. Returns when the RDB is on disk; with Persistence::kNone, the next Start loads it.
  void Checkpoint();

  using Text = std::string (*)(size_t index);
  void PutAll(size_t count, Text key, Text value);

  // For commands that answer with text or a number. No word may contain a NUL.
  absl::StatusOr<std::string> Call(std::vector<const char*> words);

 private:
  [[nodiscard]] std::vector<std::string> Command() const override;
  void Connect() override;
  absl::StatusOr<std::string> Get(const std::string& key) override;
  absl::StatusOr<load::LoadResult> Drive(const load::Workload& workload) override;

  Persistence persistence_;
  RedisLayout layout_;
  std::optional<RedisConnection> connection_;
};

}  // namespace coppice::bench
