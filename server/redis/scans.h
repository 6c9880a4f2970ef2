// The cursors of SCAN. A scan keeps one view from its first step to its last, and any connection
// may take a step. Any thread may call anything.
#pragma once

#include <absl/random/random.h>
#include <absl/status/statusor.h>

#include <chrono>
#include <cstdint>
#include <map>
#include <memory>
#include <mutex>
#include <string>
#include <string_view>

#include "storage/query/key_listing.h"

namespace coppice::redis {

// The arguments of one SCAN.
struct ScanStep {
  std::string_view keyspace;
  uint64_t cursor = 0;
  std::string_view pattern = "*";
  int64_t count = 10;
  bool wants_strings = true;  // False if it asks for another type, which no key has.
};

class Scans {
 public:
  struct Page {
    uint64_t next_cursor;  // 0 after the last page.
    query::KeyListing keys;
  };

  // For a step whose cursor is 0.
  Page Begin(const ScanStep& step, View view);
  // Fails if the cursor's scan has ended or was forgotten.
  absl::StatusOr<Page> Continue(const ScanStep& step);

  void ForgetUnusedSince(std::chrono::steady_clock::time_point time);

 private:
  struct OpenScan {
    std::string keyspace;
    std::shared_ptr<const View> view;
    std::chrono::steady_clock::time_point used_at;
  };

  // The callers of these hold the mutex.
  uint64_t UnusedId();
  Page TakePage(uint64_t id, const ScanStep& step, std::shared_ptr<const View> view);
  void ForgetLeastRecentlyUsed();

  std::mutex mutex_;
  std::map<uint64_t, OpenScan> open_;
  absl::BitGen random_;
};

}  // namespace coppice::redis
