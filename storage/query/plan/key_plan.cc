#include "storage/query/plan/key_plan.h"

#include <fmt/core.h>

#include <algorithm>
#include <span>
#include <string_view>

#include "scheduler/stoppable_sort.h"
#include "storage/base/status_macros.h"
#include "storage/structures/two_three_tree/stoppable_sets.h"

namespace coppice::query {
namespace {

absl::StatusOr<TwoThreeTree> FindKeysInKeyOrder(const KeyPlan& lookup, const Work& work) {
  TwoThreeTree keys;
  for (const RankRange ranks : lookup.ranks) {
    COPPICE_RETURN_IF_ERROR(work.CheckStop());
    keys = TwoThreeTree::Concatenate(keys, lookup.tree->Slice(ranks));
  }
  return keys;
}

absl::StatusOr<TwoThreeTree> FindKeysInIndex(const KeyPlan& lookup, const Work& work) {
  std::vector<std::string_view> keys;
  KeyCopies copies;
  const auto add_key = [&](std::string_view member) {
    keys.push_back(copies.Keep(FieldIndex::KeyOf(member)));
  };
  for (const RankRange ranks : lookup.ranks) {
    COPPICE_RETURN_IF_ERROR(work.CheckStop());
    lookup.tree->VisitKeys(ranks, add_key);
  }

  // The members of one value are in key order, so a lookup of a single value needs no sort.
  if (!std::ranges::is_sorted(keys)) COPPICE_RETURN_IF_ERROR(SortUnlessStopped(keys, work.stop));
  return TwoThreeTree::OfSorted(keys);
}

absl::StatusOr<TwoThreeTree> ApplySetOperation(KeyPlan::Kind kind, const TwoThreeTree& left,
                                               const TwoThreeTree& right, const Work& work) {
  if (kind == KeyPlan::Kind::kUnion) {
    return UnionUnlessStopped(left, right, work.scheduler, work.stop);
  }
  if (kind == KeyPlan::Kind::kIntersection) {
    return IntersectionUnlessStopped(left, right, work.scheduler, work.stop);
  }
  return DifferenceUnlessStopped(left, right, work.scheduler, work.stop);
}

std::string_view NameOfSetOperation(KeyPlan::Kind kind) {
  if (kind == KeyPlan::Kind::kUnion) return "union";
  if (kind == KeyPlan::Kind::kIntersection) return "intersection";
  return "difference";
}

}  // namespace

absl::StatusOr<TwoThreeTree> KeyPlan::FindKeys(const Work& work) const {
  if (is_key_order_lookup()) return FindKeysInKeyOrder(*this, work);
  if (kind == Kind::kLookup) return FindKeysInIndex(*this, work);

  COPPICE_ASSIGN_OR_RETURN(TwoThreeTree keys, parts.front().FindKeys(work));
  for (const KeyPlan& part : std::span(parts).subspan(1)) {
    COPPICE_ASSIGN_OR_RETURN(const TwoThreeTree keys_of_part, part.FindKeys(work));
    COPPICE_ASSIGN_OR_RETURN(keys, ApplySetOperation(kind, keys, keys_of_part, work));
  }
  return keys;
}

void KeyPlan::Explain(const std::string& indent, std::vector<std::string>& lines) const {
  if (kind == Kind::kLookup) {
    const std::string source =
        index != nullptr ? fmt::format("index \"{}\"", index->name) : "key range";
    lines.push_back(fmt::format("{}{}: {} ({} keys)", indent, source, condition, max_keys));
    return;
  }

  lines.push_back(
      fmt::format("{}{} (at most {} keys)", indent, NameOfSetOperation(kind), max_keys));
  for (const KeyPlan& part : parts) part.Explain(indent + "  ", lines);
}

}  // namespace coppice::query
