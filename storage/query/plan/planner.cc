#include "storage/query/plan/planner.h"

#include <fmt/core.h>

#include <algorithm>
#include <utility>
#include <vector>

#include "storage/query/plan/lookup.h"

namespace coppice::query {
namespace {

// Taking a key from an index costs about as much as testing a row, and looking up a row by its key
// costs as much as scanning several. So a plan beats a full scan only for a share of the entries.
constexpr size_t kScannedRowsPerPlannedKey = 8;

// So few keys cost too little to matter.
constexpr size_t kKeysAlwaysWorthReading = 1024;

// Whether carrying out the plan is cheaper than testing this many rows.
bool IsWorthReading(const KeyPlan& plan, size_t rows) {
  // A range of the key order is a slice of its tree, which is cheap however many keys it has.
  if (plan.is_key_order_lookup()) return true;
  return plan.max_keys <= kKeysAlwaysWorthReading + rows;
}

// Adds a plan to those that `connective` joins. Lookups in the same tree become one.
void AddPart(std::vector<KeyPlan>& parts, Connective connective, KeyPlan part) {
  const auto in_same_tree = std::ranges::find(parts, part.tree, &KeyPlan::tree);
  if (part.kind == KeyPlan::Kind::kLookup && in_same_tree != parts.end()) {
    MergeLookups(*in_same_tree, connective, part);
  } else {
    parts.push_back(std::move(part));
  }
}

// The plans for the operands of an AND.
struct Conjunction {
  // A row's key is in all of `required`, and in none of `excluded`.
  std::vector<KeyPlan> required;
  std::vector<KeyPlan> excluded;
  // Whether `required` stands exactly for all the operands.
  bool exact = true;
};

// Intersects the required parts, the smallest first, and subtracts the excluded ones. A part is
// left out if reading it would cost more than testing the rows of the smallest.
KeyPlan PlanConjunction(Conjunction&& conjunction) {
  auto& [required, excluded, exact] = conjunction;
  std::ranges::sort(required, {}, &KeyPlan::max_keys);
  const size_t max_keys = required.front().max_keys;

  const auto is_too_costly = [&](const KeyPlan& part) { return !IsWorthReading(part, max_keys); };
  const size_t required_parts_dropped = std::erase_if(required, is_too_costly);
  std::erase_if(excluded, is_too_costly);

  KeyPlan plan;
  if (required.size() == 1) {
    plan = std::move(required.front());
  } else {
    plan = {
        .kind = KeyPlan::Kind::kIntersection, .max_keys = max_keys, .parts = std::move(required)};
  }
  plan.exact = exact && required_parts_dropped == 0;
  if (excluded.empty()) return plan;

  KeyPlan difference{.kind = KeyPlan::Kind::kDifference,
                     .max_keys = max_keys,
                     .exact = false,
                     .parts = std::move(excluded)};
  difference.parts.insert(difference.parts.begin(), std::move(plan));
  return difference;
}

// Each function returns nothing if it cannot narrow down the keys for its condition.
class Planner {
 public:
  Planner(const Query& query, const Contents& contents) : query_(query), contents_(contents) {}

  std::optional<KeyPlan> Plan(const Expression& condition) const {
    if (condition.op == Op::kAnd) return PlanAnd(condition);
    if (condition.op == Op::kOr) return PlanOr(condition);
    return PlanLookup(condition, query_, contents_);
  }

 private:
  // An operand that has no plan is left to the test of each row.
  std::optional<KeyPlan> PlanAnd(const Expression& condition) const {
    Conjunction conjunction;
    for (const Expression* operand : condition.operands) {
      const bool is_negated = operand->op == Op::kNot;
      std::optional<KeyPlan> part = Plan(is_negated ? operand->operand(0) : *operand);

      if (!part) {
        conjunction.exact = false;
      } else if (is_negated) {
        // Subtracting the keys for `x` leaves the rows where `x` is null, which fail `NOT x` too.
        conjunction.exact = false;
        if (part->exact) AddPart(conjunction.excluded, Connective::kOr, *std::move(part));
      } else {
        if (!part->exact) conjunction.exact = false;
        AddPart(conjunction.required, Connective::kAnd, *std::move(part));
      }
    }

    if (conjunction.required.empty()) return std::nullopt;
    return PlanConjunction(std::move(conjunction));
  }

  // Every operand needs a plan, since one without could hold for any row.
  std::optional<KeyPlan> PlanOr(const Expression& condition) const {
    KeyPlan plan{.kind = KeyPlan::Kind::kUnion, .exact = true};
    for (const Expression* operand : condition.operands) {
      std::optional<KeyPlan> part = Plan(*operand);
      if (!part) return std::nullopt;
      AddPart(plan.parts, Connective::kOr, *std::move(part));
    }
    if (plan.parts.size() == 1) return std::move(plan.parts.front());

    for (const KeyPlan& part : plan.parts) {
      plan.max_keys += part.max_keys;
      if (!part.exact) plan.exact = false;
    }
    return plan;
  }

  const Query& query_;
  const Contents& contents_;
};

}  // namespace

std::optional<KeyPlan> PlanKeys(const Query& query, const Contents& contents) {
  if (query.where == nullptr) return std::nullopt;
  std::optional<KeyPlan> plan = Planner(query, contents).Plan(*query.where);
  if (!plan) return std::nullopt;

  const size_t cost_of_full_scan = contents.index.order.size() / kScannedRowsPerPlannedKey;
  if (!IsWorthReading(*plan, cost_of_full_scan)) return std::nullopt;
  return plan;
}

void ExplainUnbuiltIndexes(const Query& query, const Contents& contents,
                           std::vector<std::string>& lines) {
  if (query.where == nullptr) return;
  for (const FieldIndex& index : contents.fields) {
    if (index.is_built || std::ranges::count(query.fields, index.definition->path) == 0) continue;
    lines.push_back(
        fmt::format("index \"{}\" is not used: it is still being built", index.definition->name));
  }
}

}  // namespace coppice::query
