// Valkey or Redis as a contestant in the benchmarks.
#pragma once

#include <filesystem>
#include <optional>
#include <string>
#include <vector>

#include "bench/harness/server.h"
#include "bench/peers/redis_driver.h"

namespace coppice::bench {

// A server program and its settings.
struct RedisSetup {
  std::string name;
  std::filesystem::path program;
  unsigned io_threads = 1;
};

// Valkey and Redis on their default settings. Throws MissingPeer if neither is installed.
std::vector<RedisSetup> DefaultRedisSetups(const Settings& settings);
// Each of those with each number of I/O threads that is worth trying.
std::vector<RedisSetup> AllRedisSetups(const Settings& settings);

// valkey-server or redis-server, which never saves or rewrites its log unless it is asked to. With
// Persistence::kEveryWrite it has `appendfsync always`.
class RedisServer : public Server {
 public:
  RedisServer(const Settings& settings, RedisSetup setup, Persistence persistence,
              RedisLayout layout = RedisLayout::kStrings)
      : Server(setup.name, settings),
        setup_(std::move(setup)),
        persistence_(persistence),
        layout_(layout) {}

  // BGSAVE. Returns when the RDB is on disk; with Persistence::kNone, the next Start loads it.
  void Checkpoint();

  // Brings its memory down to where it would settle by itself, given time.
  void ReleaseSpareMemory();

  // For commands that answer with text or a number. No word may contain a NUL.
  absl::StatusOr<std::string> Call(std::vector<const char*> words);

 private:
  [[nodiscard]] std::vector<std::string> Command() const override;
  void Connect() override;
  absl::StatusOr<std::string> Get(const std::string& key) override;
  absl::StatusOr<load::LoadResult> Drive(const load::Workload& workload) override;
  void PutRecords(size_t count, const RecordSource& source) override;

  RedisSetup setup_;
  Persistence persistence_;
  RedisLayout layout_;
  std::optional<RedisConnection> connection_;
};

}  // namespace coppice::bench
