#include "server/redis/key_listing.h"

#include <algorithm>
#include <optional>
#include <utility>

namespace coppice::redis {
namespace {

constexpr size_t kKeysPerSlice = 2048;
// Matching a key takes at most a step for each pair of its bytes and the pattern's.
constexpr size_t kStepsPerSlice = 1 << 20;

// Whether `c` fits what the pattern begins with, which it removes.
bool TakeOne(std::string_view& pattern, char c) {
  const auto take = [&pattern] { return std::exchange(pattern, pattern.substr(1)).front(); };
  const char first = take();
  if (first != '[')
    return first == '?' || (first == '\\' && !pattern.empty() ? take() : first) == c;
  const bool negated = pattern.starts_with('^') && take() != 0;
  bool found = false;
  while (!pattern.empty()) {
    const char low = take();
    if (low == ']') break;
    if (low == '\\' && !pattern.empty()) {
      found |= take() == c;
    } else if (pattern.size() >= 2 && pattern[0] == '-') {
      const char high = (take(), take());
      found |= c >= std::min(low, high) && c <= std::max(low, high);
    } else {
      found |= low == c;
    }
  }
  return found != negated;
}

}  // namespace

bool MatchesGlob(std::string_view text, std::string_view pattern) {
  std::optional<std::string_view> after_star;
  std::string_view retry;
  while (!text.empty()) {
    if (pattern.starts_with('*')) {
      after_star = pattern = pattern.substr(1);
      if (pattern.empty()) return true;
      retry = text;
    } else if (!pattern.empty() && TakeOne(pattern, text[0])) {
      text.remove_prefix(1);
    } else if (after_star) {
      text = retry = retry.substr(1);
      pattern = *after_star;
    } else {
      return false;
    }
  }
  return pattern.find_first_not_of('*') == pattern.npos;
}

RankRange RanksFor(const View& view, std::string_view pattern) {
  return RanksOf(*KeyRange::Of(pattern.substr(0, pattern.find_first_of("*?[\\"))),
                 view.contents.index.order);
}

KeyListing::KeyListing(std::shared_ptr<const View> view, RankRange ranks, std::string_view pattern)
    : view_(std::move(view)),
      ranks_(ranks),
      pattern_(pattern),
      has_expired_keys_(view_->contents.index.deadlines.CountDue(view_->clock) > 0) {}

void KeyListing::ListSome() {
  const RankRange slice{ranks_.begin, std::min(ranks_.end, ranks_.begin + kKeysPerSlice)};
  size_t steps = 0;
  view_->contents.index.order.ForEach(slice, [&](std::string_view key) {
    if (steps >= kStepsPerSlice) return;
    steps += key.size() * pattern_.size();
    ++ranks_.begin;
    if (!MatchesGlob(key, pattern_) || !IsLive(key)) return;
    matches_.Bulk(key);
    ++count_;
  });
}

bool KeyListing::IsLive(std::string_view key) const {
  return !has_expired_keys_ || view_->contents.entries.Find(HashKey(key))->IsLiveAt(view_->clock);
}

void KeyListing::MoveTo(Replies& replies) {
  replies.Array(count_);
  replies.Append(matches_);
}

}  // namespace coppice::redis
