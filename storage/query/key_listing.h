// Finds the live keys of a view that match a glob, in order. It works a slice at a time, so that
// its thread can do other work in between, however many keys there are.
#pragma once

#include <absl/functional/function_ref.h>

#include <memory>
#include <string_view>

#include "storage/state/keyspace/view.h"

namespace coppice::query {

// The ranks of the keys that begin as the pattern does. The pattern may have at most kMaxGlobBytes.
RankRange RanksForGlob(const View& view, std::string_view pattern);

class KeyListing {
 public:
  // It looks only at the keys with these ranks. The pattern must outlive it.
  KeyListing(std::shared_ptr<const View> view, RankRange ranks, std::string_view pattern);

  bool done() const { return ranks_left_.size() == 0; }

  // Works for about a millisecond. Each key lives only during its call.
  void ListSome(absl::FunctionRef<void(std::string_view key)> on_match);

 private:
  bool IsLive(std::string_view key) const;

  std::shared_ptr<const View> view_;
  RankRange ranks_left_;
  std::string_view pattern_;
  bool has_expired_keys_;
};

}  // namespace coppice::query
