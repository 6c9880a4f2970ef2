// Finds the keys that match a pattern, a slice at a time, so that KEYS and SCAN can give the
// thread's other connections their turns however many keys there are.
#pragma once

#include <cstddef>
#include <memory>
#include <string_view>

#include "server/redis/replies.h"
#include "storage/state/keyspace/view.h"

namespace coppice::redis {

// Matching takes time for the product of the two lengths.
inline constexpr size_t kMaxPatternBytes = 256;

// With Redis's * ? [a-z] [^a] and \.
bool MatchesGlob(std::string_view text, std::string_view pattern);

// The keys that begin as the pattern does.
RankRange RanksFor(const View& view, std::string_view pattern);

class KeyListing {
 public:
  // The pattern must outlive it.
  KeyListing(std::shared_ptr<const View> view, RankRange ranks, std::string_view pattern);

  bool done() const { return ranks_.size() == 0; }
  size_t held_bytes() const { return matches_.held_bytes(); }

  // Works for about a millisecond.
  void ListSome();
  // As an array, once it is done.
  void MoveTo(Replies& replies);

 private:
  bool IsLive(std::string_view key) const;

  std::shared_ptr<const View> view_;
  RankRange ranks_;  // Still to look at.
  std::string_view pattern_;
  bool has_expired_keys_;
  Replies matches_;
  size_t count_ = 0;
};

}  // namespace coppice::redis
