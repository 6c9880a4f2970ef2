#include "server/net/poller.h"

#include <gtest/gtest.h>
#include <sys/socket.h>
#include <unistd.h>

#include <array>
#include <chrono>
#include <string>
#include <vector>

namespace coppice::server {
namespace {

// The poller watches one end of a pair of sockets, and the test plays the peer at the other.
class PollerTest : public ::testing::Test {
 protected:
  void SetUp() override {
    std::array<int, 2> ends{};
    ASSERT_EQ(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends.data()), 0);
    ours_ = ends[0];
    peer_ = ends[1];
    ASSERT_TRUE(poller_.TryWatch(ours_));
  }

  void TearDown() override {
    poller_.Forget(ours_);
    close(ours_);
    close(peer_);
  }

  void AwaitInput() {
    poller_.AwaitReadable(ours_, [this] { ended_ += 'r'; });
  }
  void AwaitRoom() {
    poller_.AwaitWritable(ours_, [this] { ended_ += 'w'; });
  }

  // A letter for each wait that is over.
  std::string EndedWaits() {
    std::vector<Poller::Callback> ready;
    poller_.Collect(std::chrono::milliseconds::zero(), ready);
    ended_.clear();
    for (Poller::Callback& callback : ready) callback();
    return ended_;
  }

  static bool TrySend(int socket) {
    const std::array<char, 1024> bytes{};
    return send(socket, bytes.data(), bytes.size(), 0) > 0;
  }

  static void Drain(int socket) {
    std::array<char, 4096> bytes{};
    while (recv(socket, bytes.data(), bytes.size(), 0) > 0) {
      // The bytes are of no interest.
    }
  }

  Poller poller_;
  int ours_ = -1;
  int peer_ = -1;
  std::string ended_;
};

TEST_F(PollerTest, InputCountsUntilItIsDrained) {
  AwaitInput();
  EXPECT_EQ(EndedWaits(), "");
  ASSERT_TRUE(TrySend(peer_));
  EXPECT_EQ(EndedWaits(), "r");
  AwaitInput();
  EXPECT_EQ(EndedWaits(), "r");

  Drain(ours_);
  poller_.NoteDrained(ours_);
  AwaitInput();
  EXPECT_EQ(EndedWaits(), "");
  ASSERT_TRUE(TrySend(peer_));
  EXPECT_EQ(EndedWaits(), "r");
}

TEST_F(PollerTest, InputThatComesWhileNobodyWaitsIsRemembered) {
  ASSERT_TRUE(TrySend(peer_));
  EXPECT_EQ(EndedWaits(), "");
  AwaitInput();
  EXPECT_EQ(EndedWaits(), "r");
}

TEST_F(PollerTest, AnEndThatComesWithTheLastBytesIsNotLost) {
  ASSERT_TRUE(TrySend(peer_));
  shutdown(peer_, SHUT_WR);
  AwaitInput();
  EXPECT_EQ(EndedWaits(), "r");

  poller_.NoteDrained(ours_);
  AwaitInput();
  EXPECT_EQ(EndedWaits(), "r");
}

TEST_F(PollerTest, AWaitForRoomEndsWhenThereIsSome) {
  AwaitRoom();
  EXPECT_EQ(EndedWaits(), "w");

  while (TrySend(ours_)) {
    // This fills the socket.
  }
  AwaitRoom();
  AwaitInput();
  EXPECT_EQ(EndedWaits(), "");
  Drain(peer_);
  EXPECT_EQ(EndedWaits(), "w");
  ASSERT_TRUE(TrySend(peer_));
  EXPECT_EQ(EndedWaits(), "r");
}

TEST_F(PollerTest, ForgettingEndsEveryWaitAndLaterOnes) {
  AwaitInput();
  AwaitInput();
  AwaitRoom();
  poller_.Forget(ours_);
  EXPECT_EQ(EndedWaits(), "rrw");

  AwaitRoom();
  AwaitInput();
  EXPECT_EQ(EndedWaits(), "wr");
}

}  // namespace
}  // namespace coppice::server
