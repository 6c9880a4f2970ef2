#include "storage/query/plan/lookup.h"

#include <algorithm>
#include <iterator>
#include <string>
#include <utility>
#include <vector>

#include "storage/base/limits.h"
#include "storage/state/keyspace/key_range.h"

namespace coppice::query {
namespace {

using RankRanges = std::vector<RankRange>;

// The bytes that a number's text can begin with. The I is that of "Inf".
constexpr std::string_view kFirstBytesOfNumbers = "-0123456789I";

// Sorts the lookup's ranges, drops the empty ones, joins those that touch, and counts their keys.
void NormalizeRanks(KeyPlan& lookup) {
  if (!std::ranges::is_sorted(lookup.ranks, {}, &RankRange::begin)) {
    std::ranges::sort(lookup.ranks, {}, &RankRange::begin);
  }

  RankRanges joined;
  for (const RankRange range : lookup.ranks) {
    if (range.begin >= range.end) continue;
    if (joined.empty() || joined.back().end < range.begin) {
      joined.push_back(range);
    } else {
      joined.back().end = std::max(joined.back().end, range.end);
    }
  }
  lookup.ranks = std::move(joined);

  lookup.max_keys = 0;
  for (const RankRange range : lookup.ranks) lookup.max_keys += range.size();
}

// The result may have empty ranges.
RankRanges IntersectRanks(const RankRanges& left, const RankRanges& right) {
  RankRanges common;
  auto a = left.begin();
  auto b = right.begin();
  while (a != left.end() && b != right.end()) {
    common.push_back({.begin = std::max(a->begin, b->begin), .end = std::min(a->end, b->end)});
    if (a->end < b->end) {
      ++a;
    } else {
      ++b;
    }
  }
  return common;
}

// The result may have ranges that overlap.
RankRanges UniteRanks(const RankRanges& left, const RankRanges& right) {
  RankRanges all;
  std::ranges::merge(left, right, std::back_inserter(all), {}, &RankRange::begin,
                     &RankRange::begin);
  return all;
}

// Returns a lookup that has no ranks yet, in the tree that is ordered by this column, if any is.
std::optional<KeyPlan> StartLookup(const Expression& column, const Query& query,
                                   const Contents& contents) {
  if (column.op == Op::kKey) return KeyPlan{.exact = true, .tree = &contents.index.order};
  if (column.op != Op::kField) return std::nullopt;

  for (const FieldIndex& index : contents.fields) {
    if (index.is_built && index.definition->path == query.fields[column.slot]) {
      return KeyPlan{.exact = true, .tree = &index.members, .index = index.definition.get()};
    }
  }
  return std::nullopt;
}

// Returns the ranks that have this value, or the empty range where it would be. An index cuts long
// text short, so that other values may share these ranks, and then the lookup is marked inexact.
RankRange LocateValue(const Value& value, KeyPlan& lookup) {
  if (lookup.index != nullptr) {
    if (value.text.size() >= FieldIndex::kTextBytes) lookup.exact = false;
    return RanksOf(*KeyRange::Of(FieldIndex::PrefixOf(value)), *lookup.tree);
  }

  // Keys are text, and every number sorts before all text.
  if (!value.is_text()) return {.begin = 0, .end = 0};
  const auto [rank, found] = lookup.tree->Search(value.text);
  return {.begin = rank, .end = found ? rank + 1 : rank};
}

// Each of the TryAdd functions adds the ranks for one kind of condition, or returns false if ranges
// cannot express it.

// An index has no member for a null field, so IS NULL cannot use one.
bool TryAddEqual(const Value& value, KeyPlan& lookup) {
  if (value.is_null()) return false;
  lookup.ranks.push_back(LocateValue(value, lookup));
  return true;
}

// `column op bound`, where `op` is <, <=, > or >=.
bool TryAddInequality(Op op, const Value& bound, KeyPlan& lookup) {
  if (bound.is_null()) return false;
  const RankRange at_bound = LocateValue(bound, lookup);

  // Text that was cut to the same prefix as the bound may lie on either side of it.
  const bool includes_bound = op == Op::kAtMost || op == Op::kAtLeast || !lookup.exact;
  if (op == Op::kLess || op == Op::kAtMost) {
    const size_t end = includes_bound ? at_bound.end : at_bound.begin;
    lookup.ranks.push_back({.begin = 0, .end = end});
  } else {
    const size_t begin = includes_bound ? at_bound.begin : at_bound.end;
    lookup.ranks.push_back({.begin = begin, .end = lookup.tree->size()});
  }
  return true;
}

bool TryAddBetween(const Value& low, const Value& high, KeyPlan& lookup) {
  if (low.is_null() || high.is_null()) return false;
  const size_t begin = LocateValue(low, lookup).begin;
  const size_t end = LocateValue(high, lookup).end;
  lookup.ranks.push_back({.begin = begin, .end = end});
  return true;
}

// Adds the text that begins with what the pattern has before its first wildcard.
bool TryAddLike(const Expression& like, KeyPlan& lookup) {
  const bool has_escape = like.operands.size() > 2;
  if (has_escape || !like.operand(1).literal.is_text()) return false;

  const std::string_view pattern = like.operand(1).literal.text;
  std::string prefix(pattern.substr(0, std::min(pattern.find_first_of("%_"), kMaxBoundBytes - 1)));
  if (prefix.empty()) return false;

  // LIKE matches a number by its text, but an index does not order numbers that way.
  const bool may_match_number = kFirstBytesOfNumbers.find(prefix.front()) != std::string_view::npos;
  if (lookup.index != nullptr && may_match_number) return false;

  lookup.exact = pattern == prefix + "%" && prefix.size() < FieldIndex::kTextBytes;
  if (lookup.index != nullptr) {
    prefix = FieldIndex::PrefixOf(Value::Text(prefix));
    prefix.resize(prefix.size() - kSortKeyTextEnd.size());
  }
  lookup.ranks.push_back(RanksOf(*KeyRange::Of(prefix), *lookup.tree));
  return true;
}

void AddInList(const Expression& in, KeyPlan& lookup) {
  for (const Expression* item : in.in_list()) {
    if (!item->literal.is_null()) lookup.ranks.push_back(LocateValue(item->literal, lookup));
  }
}

// Only a comparison can be written either way round, as in `5 < a`.
bool HasColumnOnRight(const Expression& condition) {
  return IsComparison(condition.op) && condition.operand(0).is_literal();
}

// The comparison that means the same when its operands are swapped.
Op MirrorComparison(Op op) {
  switch (op) {
    case Op::kLess:
      return Op::kGreater;
    case Op::kAtMost:
      return Op::kAtLeast;
    case Op::kGreater:
      return Op::kLess;
    case Op::kAtLeast:
      return Op::kAtMost;
    default:
      return op;
  }
}

// All operands of the condition but its column must be literals.
bool TryAddRanks(const Expression& condition, KeyPlan& lookup) {
  const bool is_mirrored = HasColumnOnRight(condition);
  const Op op = is_mirrored ? MirrorComparison(condition.op) : condition.op;
  const size_t literal_index = is_mirrored ? 0 : 1;

  switch (op) {
    case Op::kEqual:
    case Op::kIs:
      return TryAddEqual(condition.operand(literal_index).literal, lookup);
    case Op::kLess:
    case Op::kAtMost:
    case Op::kGreater:
    case Op::kAtLeast:
      return TryAddInequality(op, condition.operand(literal_index).literal, lookup);
    case Op::kBetween:
      return TryAddBetween(condition.operand(1).literal, condition.operand(2).literal, lookup);
    case Op::kLike:
      return TryAddLike(condition, lookup);
    case Op::kIn:
      AddInList(condition, lookup);
      return true;
    default:
      // Any other expression, such as !=, REGEXP, NOT or arithmetic, has no ranges.
      return false;
  }
}

}  // namespace

std::optional<KeyPlan> PlanLookup(const Expression& condition, const Query& query,
                                  const Contents& contents) {
  const size_t literal_count = std::ranges::count_if(condition.operands, &Expression::is_literal);
  const bool has_one_variable_operand = condition.operands.size() == literal_count + 1;
  if (!has_one_variable_operand) return std::nullopt;

  const Expression& column = condition.operand(HasColumnOnRight(condition) ? 1 : 0);
  std::optional<KeyPlan> lookup = StartLookup(column, query, contents);
  if (!lookup) return std::nullopt;
  if (!TryAddRanks(condition, *lookup)) return std::nullopt;

  lookup->condition = condition.source;
  NormalizeRanks(*lookup);
  return lookup;
}

void MergeLookups(KeyPlan& lookup, Connective connective, const KeyPlan& other) {
  if (connective == Connective::kAnd) {
    lookup.ranks = IntersectRanks(lookup.ranks, other.ranks);
    lookup.condition += " AND " + other.condition;
  } else {
    lookup.ranks = UniteRanks(lookup.ranks, other.ranks);
    lookup.condition += " OR " + other.condition;
  }
  lookup.exact = lookup.exact && other.exact;
  NormalizeRanks(lookup);
}

}  // namespace coppice::query
