#include "server/redis/scans.h"

#include <algorithm>
#include <utility>

namespace coppice::redis {
namespace {

constexpr size_t kMaxOpenScans = 1024;
constexpr size_t kMaxKeysPerStep = 10'000;

// A cursor is a scan's id and then the rank of its next key. It stays below 2^53, which every
// language's numbers hold.
constexpr int kRankBits = 32;
constexpr uint64_t kIdLimit = 1 << 21;

uint64_t CursorOf(uint64_t id, size_t rank) { return id << kRankBits | rank; }
uint64_t IdInCursor(uint64_t cursor) { return cursor >> kRankBits; }
size_t RankInCursor(uint64_t cursor) { return cursor & ((uint64_t{1} << kRankBits) - 1); }

}  // namespace

Scans::Page Scans::Begin(const ScanStep& step, View view) {
  const std::lock_guard lock(mutex_);
  return TakePage(UnusedId(), step, std::make_shared<const View>(std::move(view)));
}

absl::StatusOr<Scans::Page> Scans::Continue(const ScanStep& step) {
  const std::lock_guard lock(mutex_);
  const uint64_t id = IdInCursor(step.cursor);
  const auto found = open_.find(id);
  if (found == open_.end() || found->second.keyspace != step.keyspace) {
    return absl::InvalidArgumentError(
        "invalid cursor: its scan has ended, or was left unused for too long; start again from 0");
  }
  return TakePage(id, step, found->second.view);
}

void Scans::ForgetUnusedSince(std::chrono::steady_clock::time_point time) {
  const std::lock_guard lock(mutex_);
  std::erase_if(open_, [time](const auto& scan) { return scan.second.used_at < time; });
}

uint64_t Scans::UnusedId() {
  while (true) {
    const auto id = absl::Uniform<uint64_t>(random_, 1, kIdLimit);
    if (!open_.contains(id)) return id;
  }
}

Scans::Page Scans::TakePage(uint64_t id, const ScanStep& step, std::shared_ptr<const View> view) {
  const RankRange all = query::RanksForGlob(*view, step.pattern);
  const size_t begin = std::clamp(RankInCursor(step.cursor), all.begin, all.end);
  const size_t end = std::min(all.end, begin + std::min<size_t>(step.count, kMaxKeysPerStep));

  const bool is_last = end == all.end;
  if (is_last) {
    open_.erase(id);
  } else {
    open_[id] = {.keyspace = std::string(step.keyspace),
                 .view = view,
                 .used_at = std::chrono::steady_clock::now()};
    if (open_.size() > kMaxOpenScans) ForgetLeastRecentlyUsed();
  }

  const RankRange ranks{.begin = begin, .end = step.wants_strings ? end : begin};
  return {.next_cursor = is_last ? 0 : CursorOf(id, end),
          .keys = query::KeyListing(std::move(view), ranks, step.pattern)};
}

void Scans::ForgetLeastRecentlyUsed() {
  const auto used_at = [](const auto& scan) { return scan.second.used_at; };
  open_.erase(std::ranges::min_element(open_, {}, used_at));
}

}  // namespace coppice::redis
