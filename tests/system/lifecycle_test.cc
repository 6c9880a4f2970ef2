// How the server starts and stops, and what it does about clients that stall or leave.
#include <thread>

#include "tests/support/server_process.h"
#include "tests/support/temp_directory.h"
#include "tests/system/connection.h"

namespace coppice::testing {
namespace {

using ::testing::HasSubstr;

Process::Result RunServer(std::vector<std::string> flags, const Process::Options& options = {}) {
  flags.insert(flags.begin(), {ServerPath(), "--in-memory"});
  return RunProcess(flags, options);
}

// A scan of 100 MB whose reader has taken one page, after which all keys were deleted.
struct AbandonedScan {
  explicit AbandonedScan(const std::string& address, int keys = 1000)
      : client(address), scanner(address) {
    for (int i = 0; i < keys; ++i) {
      EXPECT_TRUE(client.Put(std::to_string(i), std::string(100'000, 'v')).ok());
    }
    reader = scanner.kv.Scan(&context, {});
    EXPECT_TRUE(reader->Read(&page));
    client.DeleteAll();
  }

  void AwaitMemoryFreed() {
    while (client.Stats().data_bytes() > kMiB) std::this_thread::yield();
  }

  Connection client;
  Connection scanner;
  grpc::ClientContext context;
  std::unique_ptr<grpc::ClientReader<v1::ScanResponse>> reader;
  v1::ScanResponse page;
};

TEST(Streams, AVanishedReaderLetsItsSnapshotGo) {
  const ServerProcess server;
  AbandonedScan scan(server.address());
  EXPECT_GT(scan.client.Stats().data_bytes(), 90 * kMiB);
  scan.context.TryCancel();
  scan.AwaitMemoryFreed();
  while (scan.client.Stats().open_streams() > 0) std::this_thread::yield();
}

TEST(Streams, AStalledReaderLetsItsSnapshotGoAndIsToldWhy) {
  const ServerProcess server({"--in-memory", "--stall-timeout", "300ms"});
  AbandonedScan scan(server.address());
  scan.AwaitMemoryFreed();
  size_t buffered = 0;
  while (scan.reader->Read(&scan.page)) buffered += scan.page.ByteSizeLong();
  EXPECT_LT(buffered, 50 * kMiB);
  EXPECT_THAT(scan.reader->Finish(), HasStatus(grpc::ABORTED, "--stall-timeout"));
}

TEST(Shutdown, AScanUnderWayFinishesAndAnIdlePipelineIsEnded) {
  // Far more than flow control lets through, yet a sanitized server sends it within its last
  // seconds.
  constexpr int kKeys = 400;
  ServerProcess server;
  AbandonedScan scan(server.address(), kKeys);
  grpc::ClientContext context;
  const auto pipeline = scan.client.kv.Pipeline(&context);
  v1::PipelineResponse answer;
  ASSERT_TRUE(pipeline->Write({}) && pipeline->Read(&answer));

  server.process().Signal(SIGTERM);
  EXPECT_FALSE(pipeline->Read(&answer));
  EXPECT_THAT(pipeline->Finish(), HasStatus(grpc::UNAVAILABLE, "shutting down"));
  int entries = scan.page.entries_size();
  while (scan.reader->Read(&scan.page)) entries += scan.page.entries_size();
  EXPECT_THAT(scan.reader->Finish(), HasStatus(grpc::OK, ""));
  EXPECT_EQ(entries, kKeys);
  EXPECT_EQ(server.process().Wait().status, 0);
}

TEST(Shutdown, AReaderThatNeverReadsDoesNotKeepTheServer) {
  ServerProcess server;
  const AbandonedScan scan(server.address());
  EXPECT_EQ(server.Stop().status, 0);
}

TEST(Start, APortInUseIsAnError) {
  const ServerProcess first;
  const Process::Result second = RunServer({"--listen", first.address()});
  EXPECT_EQ(second.status, 1);
  EXPECT_THAT(second.errors, HasSubstr("Address already in use"));
}

TEST(Start, WrongUsageNamesItsCause) {
  const TempDirectory directory;
  const auto expect = [](const Process::Result& result, const std::string& text) {
    EXPECT_EQ(result.status, 2);
    EXPECT_THAT(result.errors, HasSubstr(text));
  };
  expect(RunServer({"--listen", "0.0.0.0:0"}), "--insecure");
  expect(RunServer({"--listen", "7450"}), "HOST:PORT");
  expect(RunServer({"--max-memory", "lots"}), "such as 512MB");
  expect(RunServer({"--check"}), "--in-memory");
  expect(RunServer({"--stall-timeout", "5"}), "such as 500ms");
  expect(RunServer({}, {.environment = {"COPPICE_THREADS=0"}}), "COPPICE_THREADS");
  expect(RunServer({"--config", directory / "missing"}), "No such file");
  expect(RunServer({"--config", directory.Write("typo", "\nthread = 2\n")}), "line 2");
  expect(RunServer({"--config", directory.Write("wide", std::string("\xFF\xFEt\0", 4))}), "UTF-16");
}

TEST(Start, FlagsWinOverTheEnvironmentAndThatOverTheFile) {
  const TempDirectory directory;
  const std::string file = directory.Write("coppice.conf",
                                           "\xEF\xBB\xBF# From Windows\r\nthreads = 3 # "
                                           "few\r\nin_memory=true\r\nlog-format = \"json\"\r\n");
  const auto threads_with = [&](std::vector<std::string> flags, const std::string& variable) {
    flags.insert(flags.end(), {"--config", file});
    Process server(ServerProcess::CommandLine(flags), {.environment = {variable}});
    const std::string rest = server.AwaitError("listening on ").value();
    EXPECT_TRUE(rest.ends_with("\"}"));
    Connection client(rest.substr(0, rest.find('"')));
    return Call(client.admin, &v1::Admin::Stub::Info).response.threads();
  };
  EXPECT_EQ(threads_with({}, "COPPICE_THREADS="), 3U);
  EXPECT_EQ(threads_with({}, "COPPICE_THREADS=4"), 4U);
  EXPECT_EQ(threads_with({"--threads", "5"}, "COPPICE_THREADS=4"), 5U);
}

}  // namespace
}  // namespace coppice::testing
