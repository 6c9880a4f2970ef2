// Finds the programs of the peers, and asks them for their versions.
#pragma once

#include <filesystem>
#include <optional>
#include <string>

namespace coppice::bench {

struct PeerProgram {
  // Such as "Valkey".
  std::string name;
  std::string version;
  std::filesystem::path path;
};

// Each is empty if it is not installed.
struct PeerPrograms {
  std::optional<PeerProgram> valkey;
  std::optional<PeerProgram> redis;
  std::optional<PeerProgram> redis_benchmark;
  std::optional<PeerProgram> redis_cli;
  std::optional<PeerProgram> duckdb;
  std::optional<PeerProgram> etcd;
  std::optional<PeerProgram> beanstalkd;
};

// Looks in `prefixes`/PACKAGE/bin, unless that path is empty, and then on PATH. For the main
// thread, once the Janitor has started.
PeerPrograms FindPeerPrograms(const std::filesystem::path& prefixes);

// Such as "Valkey 9.1.0, Redis 8.8.0, no DuckDB, ...".
std::string DescribeVersions(const PeerPrograms& peers);

}  // namespace coppice::bench
