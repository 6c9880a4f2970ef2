#pragma once

#include <cstddef>
#include <optional>
#include <vector>

#include "storage/state/keyspace/keyspace.h"

namespace coppice {

// Walks the live entries of a range in key order, as they were when it was made. It needs no guard
// and may be kept for any time, by one thread at a time.
//
// A short result is read at once. Only a long one takes a snapshot, because that makes writers
// renew their paths through the Ctrie.
class Cursor {
 public:
  struct Options {
    KeyRange range;
    bool reverse = false;
    size_t limit = 0;  // 0: none.
  };

  // Made by the combiner. An entry is live if its deadline is after `clock`.
  Cursor(Keyspace& keyspace, const Options& options, Time clock);

  // By default every entry, the expired ones too.
  explicit Cursor(const Contents& contents, const KeyRange& range = {}, Time clock = Time::min());

  // Null at the end. The entry is valid until Next.
  const Entry* Peek();
  void Next() { ++position_; }

 private:
  template <class FindMany>
  void ReadAhead(size_t keys, const FindMany& find_many);
  bool exhausted() const { return unread_.size() == 0 || allowance_ == 0; }

  TwoThreeTree order_;
  RankRange unread_;
  size_t allowance_;  // What is left of the limit.
  bool reverse_;
  Time clock_;

  std::vector<const Entry*> ahead_;
  size_t position_ = 0;
  // One of these keeps the entries alive.
  std::vector<EntryRef> short_result_;
  std::optional<Contents> frozen_;
};

}  // namespace coppice
