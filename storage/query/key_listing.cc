#include "storage/query/key_listing.h"

#include <algorithm>
#include <cstddef>
#include <utility>

#include "storage/query/glob.h"

namespace coppice::query {
namespace {

constexpr size_t kKeysPerSlice = 2048;
// Matching a key takes at most a step for each pair of its bytes and the pattern's.
constexpr size_t kGlobStepsPerSlice = 1 << 20;

}  // namespace

RankRange RanksForGlob(const View& view, std::string_view pattern) {
  return RanksOf(*KeyRange::Of(PlainPrefixOfGlob(pattern)), view.contents.index.order);
}

KeyListing::KeyListing(std::shared_ptr<const View> view, RankRange ranks, std::string_view pattern)
    : view_(std::move(view)),
      ranks_left_(ranks),
      pattern_(pattern),
      has_expired_keys_(view_->contents.index.deadlines.CountDue(view_->clock) > 0) {}

void KeyListing::ListSome(absl::FunctionRef<void(std::string_view key)> on_match) {
  const RankRange slice{.begin = ranks_left_.begin,
                        .end = std::min(ranks_left_.end, ranks_left_.begin + kKeysPerSlice)};
  size_t steps = 0;
  view_->contents.index.order.VisitKeys(slice, [&](std::string_view key) {
    if (steps >= kGlobStepsPerSlice) return;
    steps += key.size() * pattern_.size();
    ++ranks_left_.begin;
    if (MatchesGlob(key, pattern_) && IsLive(key)) on_match(key);
  });
}

bool KeyListing::IsLive(std::string_view key) const {
  if (!has_expired_keys_) return true;
  return view_->contents.entries.Find(HashKey(key))->IsLiveAt(view_->clock);
}

}  // namespace coppice::query
