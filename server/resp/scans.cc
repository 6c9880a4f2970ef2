#include "server/resp/scans.h"

#include <absl/random/random.h>

#include <algorithm>
#include <utility>
#include <vector>

#include "storage/limits.h"

namespace coppice::resp {
namespace {

constexpr size_t kMaxOpenScans = 1024;
constexpr size_t kMaxKeysPerStep = 10'000;
constexpr size_t kMaxListedBytes = 256 << 20;
constexpr size_t kMaxPatternBytes = 256;
// A cursor is a scan's id and then a rank. It stays below 2^53, which every language's numbers
// hold.
constexpr int kRankBits = 32;
constexpr uint64_t kIds = 1 << 21;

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

RankRange RanksFor(const View& view, std::string_view pattern) {
  return RanksOf(*KeyRange::Of(pattern.substr(0, pattern.find_first_of("*?[\\"))),
                 view.contents.index.order);
}

std::vector<std::string_view> MatchingKeys(const View& view, RankRange ranks,
                                           std::string_view pattern) {
  const bool all_live = view.contents.index.deadlines.CountDue(view.clock) == 0;
  std::vector<std::string_view> keys;
  view.contents.index.order.ForEach(ranks, [&](std::string_view key) {
    if (MatchesGlob(key, pattern) &&
        (all_live || view.contents.entries.Find(HashKey(key))->IsLiveAt(view.clock)))
      keys.push_back(key);
  });
  return keys;
}

// False if it has replied with an error.
bool CheckPattern(std::string_view pattern, Replies& replies) {
  const absl::Status status = CheckSize("pattern", pattern, kMaxPatternBytes);
  if (!status.ok()) replies.Error(status);
  return status.ok();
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

void ReplyAllKeys(const View& view, std::string_view pattern, Replies& replies) {
  if (!CheckPattern(pattern, replies)) return;
  const std::vector<std::string_view> keys = MatchingKeys(view, RanksFor(view, pattern), pattern);
  size_t bytes = 0;
  for (const std::string_view key : keys) bytes += key.size() + 8;
  if (bytes > kMaxListedBytes)
    return replies.Error("ERR the keys take more than 256 MiB; use SCAN");
  replies.Array(keys.size());
  for (const std::string_view key : keys) replies.Bulk(key);
}

void Scans::Reply(const ScanStep& step, std::optional<View> first_view, Replies& replies) {
  if (!CheckPattern(step.pattern, replies)) return;
  std::unique_lock lock(mutex_);
  uint64_t id = step.cursor >> kRankBits;
  const auto found = open_.find(id);
  if (!first_view && (found == open_.end() || found->second.keyspace != step.keyspace)) {
    return replies.Error(
        "ERR invalid cursor: its scan has ended, or was left unused for too long; start again from "
        "0");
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
  lock.unlock();

  const std::vector<std::string_view> keys =
      MatchingKeys(*view, {begin, step.wants_strings ? end : begin}, step.pattern);
  replies.Array(2);
  replies.Bulk(std::to_string(end == all.end ? 0 : id << kRankBits | end));
  replies.Array(keys.size());
  for (const std::string_view key : keys) replies.Bulk(key);
}

void Scans::ForgetUnusedSince(std::chrono::steady_clock::time_point time) {
  const std::lock_guard lock(mutex_);
  std::erase_if(open_, [time](const auto& scan) { return scan.second.used_at < time; });
}

}  // namespace coppice::resp
