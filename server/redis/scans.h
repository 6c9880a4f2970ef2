// The cursors of SCAN. A scan keeps a view from its first step to its last, which any connection
// may take.
#pragma once

#include <absl/status/statusor.h>

#include <chrono>
#include <cstdint>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <string_view>

#include "server/redis/key_listing.h"
#include "storage/state/keyspace/view.h"

namespace coppice::redis {

struct ScanStep {
  std::string_view keyspace;
  uint64_t cursor = 0;
  std::string_view pattern = "*";
  int64_t count = 10;
  bool wants_strings = true;
};

// Any thread may call anything.
class Scans {
 public:
  struct Page {
    uint64_t next_cursor;
    KeyListing keys;
  };

  // A first step brings its view.
  absl::StatusOr<Page> Step(const ScanStep& step, std::optional<View> view);
  void ForgetUnusedSince(std::chrono::steady_clock::time_point time);

 private:
  struct Open {
    std::string keyspace;
    std::shared_ptr<const View> view;
    std::chrono::steady_clock::time_point used_at;
  };

  std::mutex mutex_;
  std::map<uint64_t, Open> open_;
};

}  // namespace coppice::redis
