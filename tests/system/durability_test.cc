// The real server on a real directory.
#include <sys/resource.h>

#include <filesystem>
#include <random>
#include <thread>

#include "tests/support/server_process.h"
#include "tests/support/temp_directory.h"
#include "tests/system/connection.h"

namespace coppice::testing {
namespace {

namespace fs = std::filesystem;
using ::testing::HasSubstr;

class DurabilityTest : public ::testing::Test {
 protected:
  static Process::Result Cli(const ServerProcess& server, std::vector<std::string> words) {
    words.insert(words.begin(), {COPPICE_CLI_PATH, "--address", server.address()});
    return RunProcess(words);
  }

  Process::Result RunServer(std::vector<std::string> flags) {
    flags.insert(flags.end(), on_disk.begin(), on_disk.end());
    return RunProcess(ServerProcess::CommandLine(flags));
  }

  // See tests/formats/README.md.
  TempDirectory scratch;
  const std::string data = scratch / "new/data";
  const std::vector<std::string> on_disk{"--data-dir", data};
};

// Transactions that each raise a counter, and store the count in one of a ring of keys.
struct Writer {
  std::string Counter() const { return "count" + std::to_string(id); }
  std::string Slot(int64_t count) const { return Counter() + ":" + std::to_string(count % 50); }
  static std::string Value(int64_t count) {
    return std::to_string(count) + std::string(count % 7 * 500, '.');
  }

  void WriteUntilKilled(const std::string& address) {
    Connection client(address);
    while (true) {
      v1::TxnRequest request;
      v1::IncrementOperation& increment = *request.add_operations()->mutable_increment();
      increment.set_key(Counter());
      increment.set_delta(1);
      v1::PutOperation& put = *request.add_operations()->mutable_put();
      put.set_key(Slot(acknowledged + 1));
      put.set_value(Value(acknowledged + 1));
      const auto [status, response] = Call(client.kv, &v1::Kv::Stub::Txn, request);
      if (!status.ok()) return;
      revision = response.revision();
      ++acknowledged;
    }
  }

  void CheckAndResume(Connection& client) {
    const int64_t stored = std::stoll(client.Get(Counter()).value_or("0"));
    ASSERT_TRUE(stored == acknowledged || stored == acknowledged + 1)
        << stored << " stored, " << acknowledged << " acknowledged";
    for (int64_t count = std::max<int64_t>(1, stored - 49); count <= stored; ++count) {
      ASSERT_EQ(client.Get(Slot(count)), Value(count));
    }
    ASSERT_GE(client.Stats().revision(), revision);
    acknowledged = stored;
  }

  int id = 0;
  int64_t acknowledged = 0;
  uint64_t revision = 0;
};

// COPPICE_KILL_ROUNDS asks for a longer run.
TEST_F(DurabilityTest, KillsAtRandomUnderLoadLoseNothing) {
  const char* asked = std::getenv("COPPICE_KILL_ROUNDS");
  const int rounds = asked ? std::stoi(asked) : 6;
  std::mt19937_64 random(rounds);
  std::vector<Writer> writers{{0}, {1}, {2}, {3}, {4}, {5}, {6}, {7}};
  for (int round = 0; round <= rounds; ++round) {
    SCOPED_TRACE(round);
    ServerProcess server({"--data-dir", data, "--checkpoint-after", "100KB"});
    Connection client(server.address());
    for (Writer& writer : writers) ASSERT_NO_FATAL_FAILURE(writer.CheckAndResume(client));
    if (round == rounds) {
      std::cout << client.Stats().revision() << " revisions in " << rounds << " rounds\n";
      break;
    }
    const uint64_t kill_at = client.Stats().revision() + random() % 2000;
    std::vector<std::jthread> threads;
    threads.reserve(writers.size() + 1);
    for (Writer& writer : writers) {
      threads.emplace_back(&Writer::WriteUntilKilled, &writer, server.address());
    }
    if (round % 2 == 0) {
      threads.emplace_back([&] {
        while (Call(client.admin, &v1::Admin::Stub::Checkpoint).status.ok()) {
        }
      });
    }
    while (Call(client.admin, &v1::Admin::Stub::Info).response.revision() < kill_at) {
    }
    EXPECT_EQ(server.Stop(SIGKILL).status, 128 + SIGKILL);
  }
}

TEST_F(DurabilityTest, ASecondServerOnTheDirectoryIsRefused) {
  const ServerProcess first(on_disk);
  for (const char* flag : {"--sync=always", "--check", "--repair"}) {
    const Process::Result second = RunServer({flag});
    EXPECT_EQ(second.status, 1);
    EXPECT_THAT(second.errors, HasSubstr("is in use by another coppice-server"));
  }
}

TEST_F(DurabilityTest, WritesResumeWhenFilesMayGrowAgain) {
  ServerProcess server(on_disk);
  Connection client(server.address());
  const auto limit_files_to = [&](rlim_t bytes) {
    const rlimit limit{bytes, RLIM_INFINITY};
    ASSERT_EQ(prlimit(server.process().pid(), RLIMIT_FSIZE, &limit, nullptr), 0);
  };
  ASSERT_TRUE(client.Put("small", "v").ok());
  limit_files_to(5000);
  EXPECT_THAT(client.Put("large", std::string(9000, 'v')),
              HasStatus(grpc::RESOURCE_EXHAUSTED, ".log: File too large"));
  EXPECT_EQ(client.Get("small"), "v");
  limit_files_to(RLIM_INFINITY);
  EXPECT_TRUE(client.Put("later", "v").ok());
  server.Stop(SIGKILL);
  EXPECT_EQ(Cli(ServerProcess(on_disk), {"scan", "--keys-only"}).output, "later\nsmall\n");
}

TEST_F(DurabilityTest, CheckAndRepairTellOfDamage) {
  {
    const ServerProcess server(on_disk);
    for (const char* key : {"a", "b", "c"}) ASSERT_EQ(Cli(server, {"put", key, "v"}).status, 0);
  }
  EXPECT_THAT(RunServer({"--check"}).output, HasSubstr("is sound: revision 3"));
  std::fstream(data + "/000000000001.log").seekp(60).put('!');
  for (const char* flag : {"--check", "--sync=always"}) {
    const Process::Result refused = RunServer({flag});
    EXPECT_EQ(refused.status, 1);
    EXPECT_THAT(refused.errors, HasSubstr("000000000001.log, offset 56: a record is damaged"));
  }
  const Process::Result repair = RunServer({"--repair"});
  EXPECT_EQ(repair.status, 0);
  EXPECT_THAT(repair.output, HasSubstr("gave up the writes of revisions 1 to 1"));
  const size_t folder = repair.output.rfind(data);
  EXPECT_TRUE(fs::exists(repair.output.substr(folder, repair.output.rfind('.') - folder) +
                         "/000000000001.log"));
  EXPECT_EQ(Cli(ServerProcess(on_disk), {"scan", "--keys-only"}).output, "b\nc\n");
}

TEST_F(DurabilityTest, ABackupRestoresAndAFailedOneLeavesTheOldFile) {
  const std::string file = scratch / "backups/latest";
  scratch.Write("backups/latest", "old");
  ServerProcess server;
  std::mt19937_64 random(1);
  std::string value(3 << 20, '\0');
  std::ranges::generate(value, random);
  ASSERT_TRUE(Connection(server.address()).Put("large", value).ok());

  const Process::Result failed = RunProcess(
      {"bash", "-c", R"(trap "" XFSZ; ulimit -f 100; exec "$0" backup "$1" --address "$2")",
       COPPICE_CLI_PATH, file, server.address()});
  EXPECT_EQ(failed.status, 3);
  EXPECT_THAT(failed.errors, HasSubstr("File too large"));
  EXPECT_EQ(fs::file_size(file), 3U);
  EXPECT_EQ(std::distance(fs::directory_iterator(scratch / "backups"), {}), 1);

  ASSERT_EQ(Cli(server, {"backup", file}).status, 0);
  {
    const ServerProcess restored({"--data-dir", data, "--restore", file});
    EXPECT_TRUE(Connection(restored.address()).Get("large") == value);
  }
  EXPECT_THAT(RunServer({"--restore", file}).errors, HasSubstr("never overwrites"));
}

}  // namespace
}  // namespace coppice::testing
