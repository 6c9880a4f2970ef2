// The C++ library against the real server.

#include <gmock/gmock.h>
#include <gtest/gtest.h>
#include <sys/wait.h>

#include <chrono>
#include <string>
#include <thread>
#include <vector>

#include "client/cpp/channel.h"
#include "coppice/client.h"
#include "coppice/keyspace.h"
#include "tests/support/server_process.h"

namespace coppice::client {
namespace {

using ::testing::ElementsAre;
using ::testing::HasSubstr;
using namespace std::chrono_literals;

class LibraryTest : public ::testing::Test {
 protected:
  // More than the connection's buffers hold.
  void FillWithLargeValues() {
    PipelineWriter writer = client.Pipeline();
    for (int i = 0; i < kLargeValues; ++i) ASSERT_TRUE(writer.Put(std::to_string(i), large).ok());
    ASSERT_TRUE(writer.Finish().ok());
  }

  static constexpr int kLargeValues = 40;
  const std::string large = std::string(1 << 20, 'v');
  testing::ServerProcess server;
  const Client client = Client::Create({.address = server.address()}).value();
  const Keyspace keyspace{client};
};

TEST(ClientTest, RefusesAnAddressWithoutHostAndPort) {
  for (const char* address :
       {"", "host", ":7450", "host:", "host:70000", "::1:7450", "http://h:1"}) {
    EXPECT_TRUE(absl::IsInvalidArgument(Client::Create({.address = address}).status())) << address;
  }
}

TEST_F(LibraryTest, KeepsEveryByteAndTellsEmptyFromMissing) {
  std::string bytes;
  for (int byte = 0; byte < 256; ++byte) bytes += static_cast<char>(byte);
  const std::uint64_t revision = keyspace.Put(bytes, bytes).value();
  EXPECT_GT(keyspace.Put("empty", "").value(), revision);
  EXPECT_EQ(keyspace.Get(bytes).value(), bytes);
  EXPECT_EQ(keyspace.Get("empty").value(), "");
  EXPECT_TRUE(keyspace.Delete("empty").value());
  EXPECT_EQ(keyspace.Get("empty").value(), std::nullopt);
  EXPECT_TRUE(absl::IsNotFound(Keyspace(client, "nowhere").Get("k").status()));
}

TEST_F(LibraryTest, ServesManyThreads) {
  std::vector<std::jthread> threads(4);
  for (std::jthread& thread : threads) {
    thread = std::jthread([&] {
      for (int i = 0; i < 100; ++i) EXPECT_TRUE(keyspace.Increment("n").ok());
    });
  }
  threads.clear();
  EXPECT_EQ(keyspace.Get("n").value(), "400");
}

TEST_F(LibraryTest, StreamsPagesToTheEnd) {
  FillWithLargeValues();
  v1::MultiGetRequest request;
  for (int i = 0; i <= kLargeValues; ++i) request.add_keys(std::to_string(i));
  Stream<v1::MultiGetResponse> stream = client.MultiGet(request);
  std::vector<bool> found;
  v1::MultiGetResponse page;
  while (stream.Next(page)) {
    for (const v1::GetResult& result : page.results()) found.push_back(result.has_entry());
  }
  EXPECT_TRUE(stream.status().ok());
  EXPECT_FALSE(stream.Next(page));
  std::vector<bool> expected(kLargeValues, true);
  expected.push_back(false);
  EXPECT_EQ(found, expected);
}

TEST_F(LibraryTest, EndsAStreamEarly) {
  FillWithLargeValues();
  v1::ScanResponse page;
  EXPECT_TRUE(keyspace.Scan().Next(page));
  Stream<v1::ScanResponse> stream = keyspace.Scan();
  std::jthread([&] { stream.Cancel(); }).join();
  while (stream.Next(page)) {
  }
  EXPECT_TRUE(absl::IsCancelled(stream.status())) << stream.status();
  EXPECT_EQ(keyspace.Count().value(), kLargeValues);
}

TEST_F(LibraryTest, TimeoutBoundsEachWaitAndNotTheStream) {
  constexpr auto kTimeout = 1s;
  PipelineWriter writer = client.Pipeline({}, {.timeout = kTimeout});
  const auto end = std::chrono::steady_clock::now() + kTimeout + 200ms;
  while (std::chrono::steady_clock::now() < end) {
    ASSERT_TRUE(writer.Put("k", "v").ok());
    ASSERT_TRUE(writer.Flush().ok());
  }

  server.process().Signal(SIGSTOP);
  ASSERT_GT(waitpid(server.process().pid(), nullptr, WUNTRACED), 0);
  EXPECT_TRUE(writer.Put("k", "v").ok());
  EXPECT_TRUE(absl::IsDeadlineExceeded(writer.Finish()));
  EXPECT_THAT(client.Ping({}, {.timeout = 50ms}).status().ToString(), HasSubstr("within 50ms"));
  Stream<v1::ScanResponse> stream = client.Scan({}, {.timeout = 50ms});
  v1::ScanResponse page;
  EXPECT_FALSE(stream.Next(page));
  EXPECT_TRUE(absl::IsDeadlineExceeded(stream.status()));
  server.process().Signal(SIGCONT);
}

// A restart closes the connection unnoticed, as the server's idle limit does after minutes.
TEST_F(LibraryTest, ConnectsAnewAfterAPauseAndKeepsCallsUnderWay) {
  constexpr auto kPause = 20ms;
  const auto channel = internal::Channel::Create({.address = server.address()}, kPause).value();
  const auto scan = [&] {
    return internal::UntypedStream(channel->Open("/coppice.v1.Kv/Scan", {}), v1::ScanRequest());
  };
  const auto count = [](internal::UntypedStream stream) {
    int entries = 0;
    for (v1::ScanResponse page; stream.Next(page);) entries += page.entries_size();
    EXPECT_EQ(stream.status(), absl::OkStatus());
    return entries;
  };
  FillWithLargeValues();
  internal::UntypedStream under_way = scan();
  std::this_thread::sleep_for(2 * kPause);
  internal::UntypedStream later = scan();
  EXPECT_EQ(count(std::move(under_way)), kLargeValues);
  EXPECT_EQ(count(std::move(later)), kLargeValues);

  server.Stop(SIGKILL);
  const testing::ServerProcess restarted({"--in-memory", "--listen", server.address()});
  std::this_thread::sleep_for(2 * kPause);
  EXPECT_EQ(count(scan()), 0);
}

TEST_F(LibraryTest, PipelineKeepsOrderAndReportsEachFailure) {
  std::vector<std::uint64_t> failures;
  PipelineWriter writer =
      client.Pipeline({.batch_operations = 7, .on_failure = [&](const PipelineAnswer& answer) {
                         EXPECT_TRUE(absl::IsInvalidArgument(answer.status));
                         EXPECT_EQ(answer.operation.put().value(), std::to_string(answer.index));
                         failures.push_back(answer.index);
                       }});
  for (int i = 0; i < 1000; ++i) {
    ASSERT_TRUE(writer.Put(i % 400 == 3 ? "" : "k", std::to_string(i)).ok());
  }
  EXPECT_TRUE(writer.Finish().ok());
  EXPECT_THAT(failures, ElementsAre(3, 403, 803));
  EXPECT_EQ(writer.answered(), 1000);
  EXPECT_EQ(keyspace.Get("k").value(), "999");
  EXPECT_TRUE(absl::IsFailedPrecondition(writer.Delete("k")));
}

TEST_F(LibraryTest, PipelineWithoutAHandlerReturnsTheFirstFailure) {
  PipelineWriter writer = client.Pipeline({.keyspace = "nowhere"});
  ASSERT_TRUE(writer.Put("a", "v").ok());
  ASSERT_TRUE(writer.Delete("b").ok());
  EXPECT_TRUE(absl::IsNotFound(writer.Finish()));
  EXPECT_EQ(writer.failed(), 2);
}

TEST_F(LibraryTest, PipelineReadsWhileItSends) {
  ASSERT_TRUE(keyspace.Put("k", large).ok());
  int values = 0;
  // With more batches in flight than the server takes, each side's buffers fill.
  PipelineWriter writer =
      client.Pipeline({.batch_operations = 6,
                       .batch_bytes = 2 << 20,
                       .batches_in_flight = 100,
                       .bytes_in_flight = 1 << 30,
                       .on_result = [&](const PipelineAnswer& answer) {
                         values += answer.result.get().entry().value() == large ? 1 : 0;
                       }});
  v1::Operation get;
  get.mutable_get()->set_key("k");
  for (int i = 0; i < 200; ++i) {
    ASSERT_TRUE(writer.Add(get).ok());
    if (i % 5 == 0) {
      ASSERT_TRUE(writer.Put("other", large).ok());
    }
  }
  EXPECT_TRUE(writer.Finish().ok());
  EXPECT_EQ(values, 200);
}

TEST_F(LibraryTest, PipelineSaysHowFarItGotWhenTheServerDies) {
  PipelineWriter writer = client.Pipeline();
  ASSERT_TRUE(writer.Put("a", "v").ok());
  ASSERT_TRUE(writer.Flush().ok());
  server.Stop(SIGKILL);
  ASSERT_TRUE(writer.Put("b", "v").ok());
  EXPECT_TRUE(absl::IsUnavailable(writer.Finish()));
  EXPECT_EQ(writer.answered(), 1);
}

}  // namespace
}  // namespace coppice::client
