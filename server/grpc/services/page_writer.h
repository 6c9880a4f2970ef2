// Lets a long call stream its answer by plain, blocking writes.
#pragma once

#include <absl/status/status.h>

#include <condition_variable>
#include <memory>
#include <mutex>
#include <optional>
#include <stop_token>
#include <utility>

#include "scheduler/out_of_memory.h"
#include "server/engine/engine.h"
#include "server/grpc/exchange.h"
#include "storage/base/status_macros.h"
#include "storage/operations/keyspaces/open_views.h"

namespace coppice::server {

// Holds one page between the call's thread and the network.
class PageChannel {
 public:
  struct Sheet {
    std::unique_ptr<Arena> arena = std::make_unique<Arena>();
    const Message* message = nullptr;
    bool last = false;
  };

  explicit PageChannel(Waker wake) : wake_(std::move(wake)) {}

  // Stopped when nobody takes pages any more.
  std::stop_token stop() const { return closed_.get_token(); }
  static Pages Reader(const std::shared_ptr<PageChannel>& channel);

  // Waits until the page before is taken.
  absl::Status Put(Sheet sheet);
  void Fail(absl::Status error);

 private:
  const Waker wake_;
  std::stop_source closed_;
  std::mutex mutex_;
  std::condition_variable_any taken_;
  std::optional<Sheet> waiting_;
  absl::Status error_;
};

template <class Response>
class PageWriter {
 public:
  // Every page has the revision.
  PageWriter(PageChannel& channel, uint64_t revision) : channel_(channel), revision_(revision) {
    Begin();
  }

  Response& page() { return *page_; }

  // Call it before adding this much to the page. It sends the page first if that is full.
  absl::Status MakeRoom(size_t bytes) {
    const bool full = bytes_ > 0 && bytes_ + bytes > kPageBytes;
    bytes_ = full ? bytes : bytes_ + bytes;
    if (!full) return absl::OkStatus();
    absl::Status status = channel_.Put(std::exchange(sheet_, {}));
    Begin();
    return status;
  }

  absl::Status Finish() {
    sheet_.last = true;
    return channel_.Put(std::move(sheet_));
  }

 private:
  void Begin() {
    sheet_.message = page_ = &New<Response>(*sheet_.arena);
    page_->set_revision(revision_);
  }

  PageChannel& channel_;
  const uint64_t revision_;
  PageChannel::Sheet sheet_;
  Response* page_ = nullptr;
  size_t bytes_ = 0;
};

// Opens the keyspaces at one revision, and answers with the pages that
// `Status write(span<const View>, PageWriter<Response>&, const Work&)` fills in a long call. That
// outlives the request, so it must own what it needs.
template <class Response, class Write>
void StreamFromViews(Engine& engine, Exchange& exchange, std::vector<std::string_view> keyspaces,
                     Write write) {
  auto start = [&engine, &exchange,
                write = std::move(write)](absl::StatusOr<std::vector<View>> opened) mutable {
    if (!opened.ok()) return exchange.Fail(opened.status());
    const auto channel = std::make_shared<PageChannel>(exchange.waker());
    auto call = [channel, views = *std::move(opened),
                 write = std::move(write)](const query::Work& work) mutable {
      absl::Status status = RefuseIfOutOfMemory([&] {
        PageWriter<Response> writer(*channel, views[0].revision);
        COPPICE_RETURN_IF_ERROR(write(std::exchange(views, {}), writer, work));
        return writer.Finish();
      });
      if (!status.ok()) channel->Fail(std::move(status));
    };
    const absl::Status started = engine.long_calls().Start(channel->stop(), std::move(call));
    started.ok() ? exchange.Stream(PageChannel::Reader(channel)) : exchange.Fail(started);
  };
  engine.database().Submit(OpenViews{std::move(keyspaces)}, std::move(start));
}

}  // namespace coppice::server
