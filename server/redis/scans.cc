#include "server/redis/scans.h"

#include <absl/random/random.h>

#include <algorithm>
#include <utility>

namespace coppice::redis {
namespace {

constexpr size_t kMaxOpenScans = 1024;
constexpr size_t kMaxKeysPerStep = 10'000;
// A cursor is a scan's id and then a rank. It stays below 2^53, which every language's numbers
// hold.
constexpr int kRankBits = 32;
constexpr uint64_t kIds = 1 << 21;

}  // namespace

absl::StatusOr<Scans::Page> Scans::Step(const ScanStep& step, std::optional<View> first_view) {
  const std::lock_guard lock(mutex_);
  uint64_t id = step.cursor >> kRankBits;
  const auto found = open_.find(id);
  if (!first_view && (found == open_.end() || found->second.keyspace != step.keyspace)) {
    return absl::InvalidArgumentError(
        "invalid cursor: its scan has ended, or was left unused for too long; start again from 0");
  }
  const auto view =
      first_view ? std::make_shared<const View>(*std::move(first_view)) : found->second.view;
  const RankRange all = RanksFor(*view, step.pattern);
  const size_t begin =
      std::clamp<size_t>(step.cursor & ((uint64_t{1} << kRankBits) - 1), all.begin, all.end);
  const size_t end = std::min(all.end, begin + std::min<size_t>(step.count, kMaxKeysPerStep));
  if (end == all.end) {
    open_.erase(id);
  } else {
    static absl::BitGen random;
    while (step.cursor == 0 && (id == 0 || open_.contains(id)))
      id = absl::Uniform<uint64_t>(random, 1, kIds);
    open_[id] = {std::string(step.keyspace), view, std::chrono::steady_clock::now()};
  }
  if (open_.size() > kMaxOpenScans)
    open_.erase(
        std::ranges::min_element(open_, {}, [](const auto& scan) { return scan.second.used_at; }));
  const RankRange ranks{begin, step.wants_strings ? end : begin};
  return Page{.next_cursor = end == all.end ? 0 : id << kRankBits | end,
              .keys = KeyListing(view, ranks, step.pattern)};
}

void Scans::ForgetUnusedSince(std::chrono::steady_clock::time_point time) {
  const std::lock_guard lock(mutex_);
  std::erase_if(open_, [time](const auto& scan) { return scan.second.used_at < time; });
}

}  // namespace coppice::redis
