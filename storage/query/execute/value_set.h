// Counts the different values among those that it is given. Values are the same if Compare says so,
// as it does of 1 and 1.0. For one thread at a time.
#pragma once

#include <absl/container/flat_hash_set.h>

#include <cstddef>
#include <cstdint>
#include <span>
#include <stop_token>

#include "storage/query/columns/column.h"
#include "storage/query/columns/dictionary.h"
#include "storage/query/work.h"
#include "storage/state/json/value.h"

namespace coppice::query {

class ValueSet {
 public:
  // The value must not be null.
  void Add(const Value& value, Reservation& memory);
  // Adds the values of these rows, except for nulls.
  void AddRows(const Column& values, std::span<const uint32_t> rows, Reservation& memory);
  // A stop request leaves it half done.
  void AddAll(const ValueSet& other, const std::stop_token& stop);

  size_t size() const { return integers_.size() + other_reals_.size() + texts_.size(); }

 private:
  void AddText(HashedKey text, Reservation& memory);

  absl::flat_hash_set<int64_t> integers_;  // With the reals that equal one.
  absl::flat_hash_set<double> other_reals_;
  Dictionary texts_;
};

}  // namespace coppice::query
