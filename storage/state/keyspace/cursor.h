// Walks the live entries of a range in key order, as they were when the cursor was made. A cursor
// needs no epoch guard and may be kept for any time, by one thread at a time.
//
// A short result is read at once. Only a long one takes a snapshot, because that makes writers
// renew their paths through the Ctrie.
#pragma once

#include <cstddef>
#include <optional>
#include <vector>

#include "storage/state/keyspace/keyspace.h"

namespace coppice {

class Cursor {
 public:
  struct Options {
    KeyRange range;
    bool reverse = false;
    size_t limit = 0;  // The most entries to return, or 0 for no limit.
  };

  // Only the combiner may call this constructor. An entry is live if its deadline is after `clock`.
  Cursor(Keyspace& keyspace, const Options& options, Time clock);

  // Walks forward through frozen contents. By default it returns every entry, even expired ones.
  explicit Cursor(const Contents& contents, const KeyRange& range = {}, Time clock = Time::min());

  // Returns the current entry, or null at the end. The entry is valid until Next.
  const Entry* Peek();
  // Moves past the entry that Peek has returned.
  void Next() { ++position_; }

 private:
  // Refills `ahead_` with the live entries among the next `count` unread keys, which it looks up
  // with `find_many(keys, found)`.
  template <class FindMany>
  void ReadAhead(size_t count, const FindMany& find_many);
  // Removes the next `count` ranks from `unread_`, and returns them.
  RankRange TakeUnread(size_t count);
  // Whether nothing more will come after the entries in `ahead_`.
  bool exhausted() const { return unread_.size() == 0 || remaining_limit_ == 0; }

  TwoThreeTree order_;
  RankRange unread_;  // The ranks in `order_` of the keys that have not been looked up yet.
  size_t remaining_limit_;
  bool reverse_;
  Time clock_;

  std::vector<const Entry*> ahead_;
  size_t position_ = 0;  // The index of the current entry in `ahead_`.

  // The entries are kept alive by the first of these if the result was read at once, and otherwise
  // by the second.
  std::vector<EntryRef> short_result_;
  std::optional<Contents> frozen_;
};

}  // namespace coppice
