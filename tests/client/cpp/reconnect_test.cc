// How soon the library is back after the server restarts.

#include <gtest/gtest.h>

#include <chrono>
#include <optional>
#include <string>
#include <thread>
#include <vector>

#include "coppice/client.h"
#include "coppice/watcher.h"
#include "tests/support/server_process.h"
#include "tests/support/temp_directory.h"

namespace coppice::client {
namespace {

using namespace std::chrono_literals;

class ReconnectTest : public ::testing::Test {
 protected:
  using Clock = std::chrono::steady_clock;

  void StartServerAgain() {
    server.emplace(Flags{"--data-dir", data / "data", "--listen", address});
  }

  using Flags = std::vector<std::string>;
  const testing::TempDirectory data;
  std::optional<testing::ServerProcess> server{std::in_place, Flags{"--data-dir", data / "data"}};
  const std::string address = server->address();
  const Client client = Client::Create({.address = address}).value();
};

// Calls are counted, and not time, so that a busy machine does not fail the test.
TEST_F(ReconnectTest, TheFirstTryAfterAnOutageSucceeds) {
  constexpr auto kPauseBetweenTries = 100ms;
  for (const int tries_in_outage : {1, 12}) {
    ASSERT_TRUE(client.Ping().ok());
    server->Stop(SIGKILL);
    for (int i = 0; i < tries_in_outage; ++i) {
      ASSERT_TRUE(absl::IsUnavailable(client.Ping().status()));
      std::this_thread::sleep_for(kPauseBetweenTries);
    }
    StartServerAgain();
    EXPECT_EQ(client.Ping().status(), absl::OkStatus());
  }
}

TEST_F(ReconnectTest, ARestartBetweenTwoCallsFailsNeither) {
  for (const int signal : {SIGTERM, SIGKILL}) {
    ASSERT_TRUE(client.Ping().ok());
    server->Stop(signal);
    StartServerAgain();
    Stream<v1::ScanResponse> scan = client.Scan({});
    for (v1::ScanResponse page; scan.Next(page);) {
    }
    EXPECT_EQ(scan.status(), absl::OkStatus());
  }
}

TEST_F(ReconnectTest, AWatcherIsBackWithinHalfASecond) {
  Clock::time_point back_at;
  const auto on_connection = [&](const absl::Status& status) {
    if (status.ok()) back_at = Clock::now();
  };
  Watcher watcher(client, {}, {.on_connection = on_connection});
  v1::WatchResponse page;
  ASSERT_TRUE(watcher.Next(page));
  // The best of a few restarts, for the same reason.
  Clock::duration delay = Clock::duration::max();
  for (int restarts = 0; restarts < 3 && delay >= 500ms; ++restarts) {
    server->Stop(SIGKILL);
    back_at = {};
    std::jthread reader([&] {
      while (back_at == Clock::time_point()) ASSERT_TRUE(watcher.Next(page)) << watcher.status();
    });
    std::this_thread::sleep_for(300ms);  // The outage.
    StartServerAgain();
    const Clock::time_point listening_at = Clock::now();
    reader.join();
    delay = back_at - listening_at;
  }
  EXPECT_LT(delay, 500ms);
}

}  // namespace
}  // namespace coppice::client
