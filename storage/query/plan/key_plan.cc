#include "storage/query/plan/key_plan.h"

#include <fmt/core.h>

#include <algorithm>
#include <iterator>
#include <utility>

#include "scheduler/stoppable_sort.h"
#include "storage/base/limits.h"
#include "storage/base/status_macros.h"
#include "storage/state/keyspace/key_range.h"
#include "storage/structures/two_three_tree/stoppable_sets.h"

namespace coppice::query {
namespace {

using Kind = KeyPlan::Kind;
using MaybePlan = std::optional<KeyPlan>;

// Taking a key from an index costs about as much as testing a row, and a row that is looked up as
// several that are scanned. So an index is worth it only for a share of what it could rule out.
bool IsWorthReading(size_t keys, size_t rows) { return keys <= 1024 + rows; }

size_t CostOf(const KeyPlan& plan) {
  return plan.kind == Kind::kLookup && plan.index == nullptr ? 0 : plan.most_keys;
}

// Sorts the ranks and joins those that touch.
KeyPlan Tidied(KeyPlan lookup) {
  if (!std::ranges::is_sorted(lookup.ranks, {}, &RankRange::begin)) {
    std::ranges::sort(lookup.ranks, {}, &RankRange::begin);
  }
  std::vector<RankRange> apart;
  for (const RankRange range : lookup.ranks) {
    if (range.begin >= range.end) continue;
    if (apart.empty() || apart.back().end < range.begin) apart.push_back(range);
    apart.back().end = std::max(apart.back().end, range.end);
  }
  lookup.most_keys = 0;
  for (const RankRange range : apart) lookup.most_keys += range.size();
  lookup.ranks = std::move(apart);
  return lookup;
}

// Makes two lookups in one tree into one.
void Combine(KeyPlan& into, const KeyPlan& other, bool both) {
  std::vector<RankRange> ranks;
  if (both) {
    for (auto a = into.ranks.cbegin(), b = other.ranks.begin();
         a != into.ranks.end() && b != other.ranks.end();) {
      ranks.push_back({std::max(a->begin, b->begin), std::min(a->end, b->end)});
      ++(a->end < b->end ? a : b);
    }
  } else {
    std::ranges::merge(into.ranks, other.ranks, std::back_inserter(ranks), {}, &RankRange::begin,
                       &RankRange::begin);
  }
  into.ranks = std::move(ranks);
  into.exact &= other.exact;
  into.condition += (both ? " AND " : " OR ") + other.condition;
  into = Tidied(std::move(into));
}

void AddPart(std::vector<KeyPlan>& parts, KeyPlan part, bool both) {
  const auto same = std::ranges::find(parts, part.tree, &KeyPlan::tree);
  part.tree != nullptr&& same != parts.end() ? Combine(*same, part, both)
                                             : parts.push_back(std::move(part));
}

class Planner {
 public:
  Planner(const Query& query, const Contents& contents) : query_(query), contents_(contents) {}

  MaybePlan Plan(const Expression& condition) const {
    if (condition.op == Op::kAnd) return PlanAnd(condition);
    if (condition.op == Op::kOr) return PlanOr(condition);
    if (condition.op < Op::kIs || condition.op > Op::kAtLeast) return std::nullopt;
    // Only a comparison can have its column second.
    const size_t column = condition.op >= Op::kEqual && !condition[0].reads_row ? 1 : 0;
    MaybePlan lookup = SourceOf(condition[column]);
    if (!lookup || std::ranges::count(condition.operands, true, &Expression::reads_row) != 1 ||
        !FindRanks(condition, column, *lookup)) {
      return std::nullopt;
    }
    lookup->condition = condition.source;
    return Tidied(*std::move(lookup));
  }

 private:
  MaybePlan PlanAnd(const Expression& condition) const {
    std::vector<KeyPlan> wanted;
    std::vector<KeyPlan> unwanted;
    bool exact = true;
    for (const Expression* operand : condition.operands) {
      const bool negated = operand->op == Op::kNot;
      MaybePlan part = Plan(negated ? (*operand)[0] : *operand);
      // A difference leaves the rows for which its operand is null.
      exact &= part && part->exact && !negated;
      if (part && (!negated || part->exact))
        AddPart(negated ? unwanted : wanted, *std::move(part), !negated);
    }
    if (wanted.empty()) return std::nullopt;
    std::ranges::sort(wanted, {}, &KeyPlan::most_keys);
    const size_t most_keys = wanted.front().most_keys;
    const auto costly = [&](const KeyPlan& part) {
      return !IsWorthReading(CostOf(part), most_keys);
    };
    exact &= std::erase_if(wanted, costly) == 0;
    std::erase_if(unwanted, costly);
    KeyPlan plan = wanted.size() == 1
                       ? std::move(wanted[0])
                       : KeyPlan{Kind::kIntersection, most_keys, exact, std::move(wanted)};
    plan.exact = exact;
    if (unwanted.empty()) return plan;
    unwanted.insert(unwanted.begin(), std::move(plan));
    return KeyPlan{Kind::kDifference, most_keys, false, std::move(unwanted)};
  }

  MaybePlan PlanOr(const Expression& condition) const {
    KeyPlan plan{Kind::kUnion, 0, true};
    for (const Expression* operand : condition.operands) {
      MaybePlan part = Plan(*operand);
      if (!part) return std::nullopt;
      AddPart(plan.parts, *std::move(part), false);
    }
    for (const KeyPlan& part : plan.parts) {
      plan.most_keys += part.most_keys;
      plan.exact &= part.exact;
    }
    return plan.parts.size() == 1 ? std::move(plan.parts[0]) : std::move(plan);
  }

  MaybePlan SourceOf(const Expression& column) const {
    if (column.op == Op::kKey) return KeyPlan{.exact = true, .tree = &contents_.index.order};
    for (const FieldIndex& index : contents_.fields) {
      if (column.op != Op::kField || index.definition->path != query_.fields[column.slot]) continue;
      return KeyPlan{.exact = true, .tree = &index.members, .index = index.definition.get()};
    }
    return std::nullopt;
  }

  // The ranks at which a value is or would be.
  static RankRange RanksAt(const Value& value, KeyPlan& lookup) {
    if (lookup.index == nullptr) {
      const auto [rank, found] =
          value.is_text() ? lookup.tree->Search(value.text) : TwoThreeTree::Position();
      return {rank, rank + found};
    }
    lookup.exact &= value.text.size() < FieldIndex::kTextBytes;
    return RanksOf(*KeyRange::Of(FieldIndex::PrefixOf(value)), *lookup.tree);
  }

  static bool FindRanks(const Expression& condition, size_t column, KeyPlan& lookup) {
    if (condition.op == Op::kIn) {
      for (const Expression* item : std::span(condition.operands).subspan(1)) {
        if (!item->literal.is_null()) lookup.ranks.push_back(RanksAt(item->literal, lookup));
      }
      return true;
    }
    const Value& value = condition[1 - column].literal;
    if (value.is_null() || condition.op == Op::kRegexp || condition.op == Op::kUnequal)
      return false;
    if (condition.op == Op::kLike)
      return condition.operands.size() == 2 && value.is_text() && FindPrefix(value.text, lookup);
    RankRange at = RanksAt(value, lookup);
    if (condition.op == Op::kBetween) {
      if (condition[2].literal.is_null()) return false;
      at.end = RanksAt(condition[2].literal, lookup).end;
    } else if (condition.op > Op::kUnequal) {
      // What was cut may lie on either side.
      const bool inclusive =
          condition.op == Op::kAtMost || condition.op == Op::kAtLeast || !lookup.exact;
      const bool below = (condition.op <= Op::kAtMost) == (column == 0);
      at = below ? RankRange{0, inclusive ? at.end : at.begin}
                 : RankRange{inclusive ? at.begin : at.end, lookup.tree->size()};
    }
    lookup.ranks.push_back(at);
    return true;
  }

  static bool FindPrefix(std::string_view pattern, KeyPlan& lookup) {
    std::string prefix(
        pattern.substr(0, std::min(pattern.find_first_of("%_"), kMaxBoundBytes - 1)));
    // LIKE sees a number as its text.
    if (prefix.empty() || (lookup.index != nullptr && prefix.find_first_of("-0123456789I") == 0))
      return false;
    lookup.exact = pattern == prefix + "%" && prefix.size() < FieldIndex::kTextBytes;
    if (lookup.index != nullptr) {
      prefix = FieldIndex::PrefixOf(Value::Text(prefix));
      prefix.resize(prefix.size() - 2);  // The mark of its end.
    }
    lookup.ranks.push_back(RanksOf(*KeyRange::Of(prefix), *lookup.tree));
    return true;
  }

  const Query& query_;
  const Contents& contents_;
};

absl::StatusOr<TwoThreeTree> KeysOfLookup(const KeyPlan& lookup, const Work& work) {
  TwoThreeTree sliced;
  std::vector<std::string_view> keys;
  for (const RankRange ranks : lookup.ranks) {
    COPPICE_RETURN_IF_ERROR(work.CheckStop());
    if (lookup.index == nullptr) {
      sliced = TwoThreeTree::Concatenate(sliced, lookup.tree->Slice(ranks));
    } else {
      lookup.tree->ForEach(
          ranks, [&](std::string_view member) { keys.push_back(FieldIndex::KeyOf(member)); });
    }
  }
  if (!std::ranges::is_sorted(keys)) COPPICE_RETURN_IF_ERROR(SortUnlessStopped(keys, work.stop));
  return lookup.index == nullptr ? sliced : TwoThreeTree::OfSorted(keys);
}

}  // namespace

MaybePlan KeyPlan::For(const Query& query, const Contents& contents) {
  MaybePlan plan =
      query.where != nullptr ? Planner(query, contents).Plan(*query.where) : std::nullopt;
  return plan && IsWorthReading(CostOf(*plan), contents.index.order.size() / 8) ? std::move(plan)
                                                                                : std::nullopt;
}

absl::StatusOr<TwoThreeTree> KeyPlan::Keys(const Work& work) const {
  if (kind == Kind::kLookup) return KeysOfLookup(*this, work);
  const auto combine = kind == Kind::kUnion          ? UnionUnlessStopped
                       : kind == Kind::kIntersection ? IntersectionUnlessStopped
                                                     : DifferenceUnlessStopped;
  COPPICE_ASSIGN_OR_RETURN(TwoThreeTree keys, parts[0].Keys(work));
  for (const KeyPlan& part : std::span(parts).subspan(1)) {
    COPPICE_ASSIGN_OR_RETURN(const TwoThreeTree others, part.Keys(work));
    COPPICE_ASSIGN_OR_RETURN(keys, combine(keys, others, work.scheduler, work.stop));
  }
  return keys;
}

void KeyPlan::Explain(const std::string& indent, std::vector<std::string>& lines) const {
  if (kind == Kind::kLookup) {
    const std::string source =
        index != nullptr ? fmt::format("index \"{}\"", index->name) : "key range";
    return lines.push_back(fmt::format("{}{}: {} ({} keys)", indent, source, condition, most_keys));
  }
  const char* name = kind == Kind::kUnion          ? "union"
                     : kind == Kind::kIntersection ? "intersection"
                                                   : "difference";
  lines.push_back(fmt::format("{}{} (at most {} keys)", indent, name, most_keys));
  for (const KeyPlan& part : parts) part.Explain(indent + "  ", lines);
}

}  // namespace coppice::query
