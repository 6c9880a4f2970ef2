// Lets the watchers of the same keys share the work of encoding their events.
//
// Such watchers get the same events from the same position on, and since the dispatcher wakes them
// together, they tend to be at the same positions. The first to read from a position leaves the
// bytes that it has made here, as a *run*. The others take those, and skip to the run's end. Only
// the latest runs are kept, and a watcher that finds none reads the feed itself.
//
// Any thread may call any method. They take one mutex.
#pragma once

#include <compare>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <map>
#include <memory>
#include <mutex>
#include <string>
#include <string_view>

#include "storage/base/types.h"

namespace coppice {

// A place in the events that a group of watchers all get.
struct SharedPosition {
  friend auto operator<=>(const SharedPosition&, const SharedPosition&) = default;

  uint64_t audience = 0;       // Stands for a keyspace and a range; see Dispatcher::Unread.
  bool with_contents = false;  // Such watchers get other events after a reset.
  // As in WatchPosition.
  Revision revision = 0;
  uint64_t events_of_next_revision = 0;
};

class SharedRuns {
 public:
  // The most memory that the runs take.
  static constexpr size_t kMaxBytes = 4 << 20;

  struct Run {
    std::string bytes;
    SharedPosition end;
  };

  // Null if no run is kept that starts there.
  std::shared_ptr<const Run> Find(const SharedPosition& start) const;

  // Keeps a copy of `bytes`, which must encode exactly the events from `start` up to `end`, and at
  // least one. It does nothing if a run starts there already.
  void Add(const SharedPosition& start, const SharedPosition& end, std::string_view bytes);

  void Clear();

 private:
  using Runs = std::map<SharedPosition, std::shared_ptr<const Run>>;

  mutable std::mutex mutex_;
  Runs runs_;                                // By their starts.
  std::deque<Runs::iterator> oldest_first_;  // All of `runs_`.
  size_t bytes_ = 0;
};

}  // namespace coppice
