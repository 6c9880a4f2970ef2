#pragma once

#include <chrono>
#include <functional>
#include <optional>
#include <stop_token>

#include "absl/status/status.h"
#include "coppice/client.h"

namespace coppice::client {

struct WatchOptions {
  // How long it tries to reach a server that has gone away. Unset: without end.
  std::optional<std::chrono::milliseconds> patience;
  // Told when the connection is lost, and with OK when it is back.
  std::function<void(const absl::Status&)> on_connection;
  // A request here, from any thread, ends the watch with CANCELLED.
  std::stop_token stop;
};

// A watch that connects again by itself, and goes on with no gap and no repeat.
//
//   Watcher watcher(client, request);
//   for (v1::WatchResponse page; watcher.Next(page);) Apply(page);
//   return watcher.status();
//
// If the server comes back with other data, as after a restore, the next event is a reset. To go on
// in another process, keep a page's `resume_token`, or its `revision` and `lineage`, for the
// request.
//
// For one thread at a time.
class Watcher {
 public:
  Watcher(Client client, v1::WatchRequest request, WatchOptions options = {});

  // Waits for the next page, which may be just a mark of progress. False: the watch has failed for
  // good, as it also does if the server cannot be reached at the start.
  [[nodiscard]] bool Next(v1::WatchResponse& page);
  const absl::Status& status() const { return status_; }

 private:
  Client client_;
  v1::WatchRequest request_;
  WatchOptions options_;
  std::optional<Stream<v1::WatchResponse>> stream_;
  absl::Status status_;
};

}  // namespace coppice::client
