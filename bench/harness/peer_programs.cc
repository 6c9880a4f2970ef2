#include "bench/harness/peer_programs.h"

#include <sqlite3.h>
#include <unistd.h>

#include <array>
#include <cstdlib>
#include <fstream>
#include <string_view>
#include <vector>

#include "absl/strings/str_split.h"
#include "bench/harness/janitor.h"
#include "bench/harness/process.h"

namespace coppice::bench {
namespace {

struct WantedProgram {
  std::optional<PeerProgram> PeerPrograms::* field;
  const char* name;
  const char* package;
  const char* file;
  const char* version_flag = "--version";
};

constexpr auto kWantedPrograms = std::to_array<WantedProgram>({
    {&PeerPrograms::valkey, "Valkey", "valkey-server", "valkey-server"},
    {&PeerPrograms::redis, "Redis", "redis-server", "redis-server"},
    {&PeerPrograms::redis_benchmark, "redis-benchmark", "redis-server", "redis-benchmark"},
    {&PeerPrograms::redis_cli, "redis-cli", "redis-server", "redis-cli"},
    {&PeerPrograms::duckdb, "DuckDB", "duckdb-cli", "duckdb"},
    {&PeerPrograms::etcd, "etcd", "etcd", "etcd"},
    {&PeerPrograms::beanstalkd, "beanstalkd", "beanstalkd", "beanstalkd", "-v"},
});

std::optional<std::filesystem::path> Locate(const WantedProgram& wanted,
                                            const std::filesystem::path& prefixes) {
  const char* search_path = std::getenv("PATH");
  std::vector<std::string> folders =
      absl::StrSplit(search_path == nullptr ? "" : search_path, ':', absl::SkipEmpty());
  if (!prefixes.empty()) folders.insert(folders.begin(), prefixes / wanted.package / "bin");
  for (const std::string& folder : folders) {
    std::filesystem::path path = std::filesystem::absolute(folder) / wanted.file;
    if (access(path.c_str(), X_OK) == 0) return path;
  }
  return std::nullopt;
}

// The first run of digits and dots that the program prints.
std::string VersionOf(const std::filesystem::path& program, const char* flag) {
  const TemporaryDirectory directory;
  Process({program, flag}, directory.path() / "output").Wait();
  std::ifstream output(directory.path() / "output");
  std::string line;
  std::getline(output, line);
  const size_t start = line.find_first_of("0123456789");
  if (start == std::string::npos) return "of an unknown version";
  return line.substr(start, line.find_first_not_of("0123456789.", start) - start);
}

}  // namespace

PeerPrograms FindPeerPrograms(const std::filesystem::path& prefixes) {
  PeerPrograms peers;
  for (const WantedProgram& wanted : kWantedPrograms) {
    if (const std::optional<std::filesystem::path> path = Locate(wanted, prefixes)) {
      peers.*wanted.field = {wanted.name, VersionOf(*path, wanted.version_flag), *path};
    }
  }
  return peers;
}

std::string DescribeVersions(const PeerPrograms& peers) {
  std::string text;
  for (const WantedProgram& wanted : kWantedPrograms) {
    if (const std::optional<PeerProgram>& program = peers.*wanted.field) {
      text += fmt::format("{} {}, ", program->name, program->version);
    } else {
      text += fmt::format("no {}, ", wanted.name);
    }
  }
  return text + "SQLite " + sqlite3_libversion();
}

}  // namespace coppice::bench
