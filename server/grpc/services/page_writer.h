// Lets a long call, which has a thread of its own, stream its answer by plain, blocking writes.
//
//   PageWriter (on the long call's thread) -> PageChannel -> Pages (on the connection's thread)
#pragma once

#include <absl/status/status.h>

#include <condition_variable>
#include <memory>
#include <mutex>
#include <optional>
#include <stop_token>
#include <string_view>
#include <utility>
#include <vector>

#include "scheduler/out_of_memory.h"
#include "server/engine/engine.h"
#include "server/grpc/exchange.h"
#include "storage/base/status_macros.h"
#include "storage/operations/keyspaces/open_views.h"

namespace coppice::server {

// A page together with the arena that its message is in, so that it can pass between threads.
struct OwnedPage {
  std::unique_ptr<Arena> arena = std::make_unique<Arena>();
  const Message* message = nullptr;
  bool last = false;
};

// Holds at most one page on its way from the long call's thread to the connection's. So a client
// that reads slowly holds up the long call, and pages do not pile up.
class PageChannel {
 public:
  explicit PageChannel(Waker wake) : wake_(std::move(wake)) {}

  // Returns the end of the channel that the exchange streams. Destroying it closes the channel.
  static Pages OpenReader(const std::shared_ptr<PageChannel>& channel);

  // The token is stopped when the channel is closed, since nobody takes pages any more.
  std::stop_token closed() const { return closed_.get_token(); }

  // Waits until the page before has been taken. Returns CANCELLED if the channel is closed.
  absl::Status Put(OwnedPage page);
  // Ends the call with the error, after the page that is waiting.
  void Fail(absl::Status error);

 private:
  // Moves the waiting page, if there is one, into `taken`, and returns it as the exchange wants it.
  Page Take(OwnedPage& taken);

  const Waker wake_;
  std::stop_source closed_;

  std::mutex mutex_;  // Guards the members below.
  std::condition_variable_any page_taken_;
  std::optional<OwnedPage> waiting_page_;
  absl::Status error_;
};

// Fills one page after another, and puts each into the channel. For the long call's thread.
template <class Response>
class PageWriter {
 public:
  // Every page is given the revision.
  PageWriter(PageChannel& channel, uint64_t revision) : channel_(channel), revision_(revision) {
    BeginPage();
  }

  // The page that is being filled. MakeRoom may replace it.
  Response& page() { return *response_; }

  // Call it before adding this much to the page. If that would overfill a page that is not empty,
  // it sends the page and begins another.
  absl::Status MakeRoom(size_t bytes) {
    const bool fits = page_bytes_ == 0 || page_bytes_ + bytes <= kPageBytes;
    if (fits) {
      page_bytes_ += bytes;
      return absl::OkStatus();
    }

    OwnedPage full_page = std::exchange(page_, OwnedPage());
    absl::Status sent = channel_.Put(std::move(full_page));
    BeginPage();
    page_bytes_ = bytes;
    return sent;
  }

  // Sends the last page, even if it is empty.
  absl::Status Finish() {
    page_.last = true;
    return channel_.Put(std::move(page_));
  }

 private:
  void BeginPage() {
    response_ = &NewMessage<Response>(*page_.arena);
    response_->set_revision(revision_);
    page_.message = response_;
  }

  PageChannel& channel_;
  const uint64_t revision_;
  OwnedPage page_;
  Response* response_ = nullptr;  // The message of `page_`.
  size_t page_bytes_ = 0;
};

// The body of the long call that StreamFromViews starts. It leaves `views` empty.
template <class Response, class WriteAnswer>
void WritePagesFromViews(PageChannel& channel, std::vector<View>& views, WriteAnswer& write,
                         const query::Work& work) {
  absl::Status status = RefuseIfOutOfMemory([&] {
    PageWriter<Response> writer(channel, views.front().revision);
    {
      // The views are let go before Finish, which may wait long for a slow client.
      const std::vector<View> held_views = std::exchange(views, {});
      COPPICE_RETURN_IF_ERROR(write(held_views, writer, work));
    }
    return writer.Finish();
  });
  if (!status.ok()) channel.Fail(std::move(status));
}

// Opens the keyspaces at one revision, and answers with the pages that
// `Status write(span<const View>, PageWriter<Response>&, const Work&)` fills in a long call. The
// views are in the order of the names. The long call may outlive the request, so `write` must own
// what it needs.
template <class Response, class WriteAnswer>
void StreamFromViews(Engine& engine, Exchange& exchange, std::vector<std::string_view> keyspaces,
                     WriteAnswer write) {
  auto on_opened = [&engine, &exchange,
                    write = std::move(write)](absl::StatusOr<std::vector<View>> opened) mutable {
    if (!opened.ok()) {
      exchange.Fail(opened.status());
      return;
    }

    const auto channel = std::make_shared<PageChannel>(exchange.waker());
    auto long_call = [channel, views = *std::move(opened),
                      write = std::move(write)](const query::Work& work) mutable {
      WritePagesFromViews<Response>(*channel, views, write, work);
    };
    const absl::Status started = engine.long_calls().Start(channel->closed(), std::move(long_call));
    if (started.ok()) {
      exchange.Stream(PageChannel::OpenReader(channel));
    } else {
      exchange.Fail(started);
    }
  };
  engine.database().Submit(OpenViews{.keyspaces = std::move(keyspaces)}, std::move(on_opened));
}

}  // namespace coppice::server
