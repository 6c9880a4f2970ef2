// Makes the pages of one watch from what its Follower reads. Any thread may construct it. After
// that, it is for the connection's thread.
#pragma once

#include <chrono>
#include <memory>

#include "server/engine/engine.h"
#include "server/grpc/exchange.h"
#include "storage/watch/follower.h"

namespace coppice::server {

class EventPage;

struct WatchStart {
  WatchPosition position;
  // Whether the watch begins with a reset, because what the client knows is of no use.
  bool with_reset = false;
};

class WatchPages {
 public:
  // An idle watch gets a page without events at each `progress_interval`. `wake` is called when
  // there may be a new page.
  WatchPages(Engine& engine, Follower::Options options, WatchStart start,
             Duration progress_interval, const Waker& wake);

  // The page is valid until this thread makes the next page of any watch.
  Page Next(Arena& arena);

 private:
  struct ViewRequest;

  absl::StatusOr<Follower::ReadResult> ReadEvents(EventPage& events);
  // Returns whether a page is to be sent although there are no events.
  bool TakeProgressIfDue();
  Page MakePage(const EventPage& events, Arena& arena);

  // The follower reads the keyspace's contents from a view, which an operation has to open.
  void RequestView();
  void TakeViewIfOpened();

  Engine& engine_;
  const std::shared_ptr<ViewRequest> view_request_;
  Follower follower_;
  const Duration progress_interval_;
  bool owes_reset_;
  // It begins in the past, so the first page comes at once.
  std::chrono::steady_clock::time_point progress_due_at_;
  bool has_sent_progress_at_shutdown_ = false;
  bool awaits_view_ = false;
};

}  // namespace coppice::server
