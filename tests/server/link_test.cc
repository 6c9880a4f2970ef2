#include "server/net/link.h"

#include <gtest/gtest.h>
#include <sys/socket.h>
#include <unistd.h>

#include <array>
#include <chrono>
#include <future>
#include <memory>
#include <string>
#include <utility>

namespace coppice::server {
namespace {

using namespace std::chrono_literals;

// The link has one end of a pair of sockets, and the test plays the peer at the other. A callback
// that never comes makes the test hang.
class LinkTest : public ::testing::Test {
 protected:
  void SetUp() override {
    std::array<int, 2> ends{};
    ASSERT_EQ(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends.data()), 0);
    socket_ = table_.Admit(ends[0]);
    peer_ = ends[1];
  }

  void TearDown() override {
    loop_.Stop();
    link_.reset();
    close(peer_);
  }

  // Opens a link without a deadline, and then runs `then` on its thread.
  void Open(Link::Callback then) {
    Link::Open(loop_, std::move(socket_), /*tls=*/nullptr,
               [this, then = std::move(then)](std::shared_ptr<Link> link) mutable {
                 link_ = std::move(link);
                 link_->ClearDeadline();
                 then();
               });
  }

  // Reads once after each wait, as the front ends do, and sets `input_` once it has so many bytes.
  void ReadUpTo(size_t size, std::string so_far = "") {
    link_->AwaitInput([this, size, so_far = std::move(so_far)]() mutable {
      std::array<char, 64> room{};
      so_far.append(room.data(), link_->ReadNow(room));
      if (so_far.size() < size) {
        ReadUpTo(size, std::move(so_far));
      } else {
        input_.set_value(so_far);
      }
    });
  }

  void FillSocket() {
    const std::string bytes(4096, 'x');
    while (link_->WriteNow(bytes) > 0) {
      // The peer reads none of it.
    }
  }

  BufferMemory memory_{/*limit=*/1 << 20, /*max_connections=*/1};
  ConnectionTable table_{/*max_connections=*/1, memory_};
  std::promise<std::string> input_;
  std::promise<bool> is_broken_;
  EventLoop loop_{"test"};
  Link::Socket socket_;
  std::shared_ptr<Link> link_;
  int peer_ = -1;
};

TEST_F(LinkTest, ReadsOnPastAnUrgentByte) {
  ASSERT_EQ(send(peer_, "abc", 3, 0), 3);
  if (send(peer_, "!", 1, MSG_OOB) != 1) GTEST_SKIP() << "Unix sockets have no urgent data here";
  ASSERT_EQ(send(peer_, "def", 3, 0), 3);

  Open([this] { ReadUpTo(6); });
  EXPECT_EQ(input_.get_future().get(), "abcdef");
}

TEST_F(LinkTest, AWriteThatWaitsTooLongClosesIt) {
  socket_->set_write_timeout(1ms);
  Open([this] {
    FillSocket();
    link_->Write("more", [this](size_t) { is_broken_.set_value(link_->broken()); });
    link_->ClearDeadline();  // The owner's deadline is another matter.
  });
  EXPECT_TRUE(is_broken_.get_future().get());
}

TEST_F(LinkTest, AWriteLeavesTheOwnersDeadlineRunning) {
  socket_->set_write_timeout(24h);
  Open([this] {
    link_->SetDeadline(1ms);
    FillSocket();
    link_->Write("more", [this](size_t) { is_broken_.set_value(link_->broken()); });
  });
  EXPECT_TRUE(is_broken_.get_future().get());
}

// A pass serves ready sockets before timers, and timers run in the order in which they fall due.
TEST_F(LinkTest, AWriteThatHasEndedLeavesItOpen) {
  constexpr auto kTimeout = 20ms;
  socket_->set_write_timeout(kTimeout);
  Open([this, kTimeout] {
    link_->Write("some", [this, kTimeout](size_t) {
      loop_.RunAfter(kTimeout, [this] { is_broken_.set_value(link_->broken()); });
    });
  });
  EXPECT_FALSE(is_broken_.get_future().get());
}

}  // namespace
}  // namespace coppice::server
