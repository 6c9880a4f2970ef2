#include "storage/state/keyspace/key_index.h"

#include <algorithm>
#include <cassert>
#include <climits>
#include <cstdint>

namespace coppice {
namespace {

// A member begins with its deadline in microseconds, big-endian so that byte order is time order.
constexpr size_t kDeadlineBytes = 8;

}  // namespace

DeadlineIndex::Member::Member(Time deadline, std::string_view key) {
  assert(deadline >= Time());
  const auto micros = static_cast<uint64_t>(deadline.time_since_epoch().count());

  bytes_.resize(kDeadlineBytes + key.size());
  for (size_t i = 0; i < kDeadlineBytes; ++i) {
    bytes_[i] = static_cast<char>(micros >> (CHAR_BIT * (kDeadlineBytes - 1 - i)));
  }
  key.copy(bytes_.data() + kDeadlineBytes, key.size());
}

Time DeadlineIndex::Earliest() const {
  if (tree_.size() == 0) return kNever;
  int64_t micros = 0;
  tree_.VisitKeys({.begin = 0, .end = 1}, [&](std::string_view member) {
    for (const unsigned char byte : member.substr(0, kDeadlineBytes)) {
      micros = (micros << CHAR_BIT) | byte;
    }
  });
  return Time(Duration(micros));
}

size_t DeadlineIndex::CountDue(Time clock) const {
  // Exactly the members that are due sort before the next microsecond with an empty key.
  return tree_.Search(Member(clock + Duration(1), /*key=*/{})).rank;
}

void DeadlineIndex::VisitSoonest(size_t count,
                                 absl::FunctionRef<void(std::string_view)> visit) const {
  tree_.VisitKeys({.begin = 0, .end = count},
                  [&](std::string_view member) { visit(member.substr(kDeadlineBytes)); });
}

RankRange RanksOf(const KeyRange& range, const TwoThreeTree& order) {
  const size_t begin = order.Search(range.start).rank;
  const size_t end = range.end.empty() ? order.size() : order.Search(range.end).rank;
  return {.begin = begin, .end = std::max(begin, end)};
}

size_t KeyIndex::CountLive(const KeyRange& range, Time clock) const {
  const size_t due = deadlines.CountDue(clock);
  if (range.is_everything()) return order.size() - due;

  size_t count = RanksOf(range, order).size();
  deadlines.VisitSoonest(due, [&](std::string_view key) {
    if (range.Contains(key)) --count;
  });
  return count;
}

}  // namespace coppice
