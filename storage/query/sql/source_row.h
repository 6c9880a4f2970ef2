// A stored row as a query reads it: an entry, and perhaps its fields in parsed form.
#pragma once

#include <cstddef>
#include <string_view>

#include "storage/state/json/value.h"
#include "storage/state/keyspace/entry.h"

namespace coppice::query {

// The fields of a number of rows, which were read from their values beforehand. Any threads may
// read them at once.
class ParsedFields {
 public:
  // `slot` is an index in Query::fields. Text in the result is valid for as long as this is.
  virtual Value Field(size_t slot, size_t row) const = 0;

 protected:
  ~ParsedFields() = default;
};

// It owns nothing. In a default one, every column is null.
struct SourceRow {
  static SourceRow Of(const Entry& entry) { return {.entry = &entry, .key = entry.key()}; }

  bool exists() const { return entry != nullptr; }

  const Entry* entry = nullptr;
  // The entry's key. It may be a copy, which saves the cache miss of a look at the entry.
  std::string_view key;
  // If this is null, the fields are read from the entry's value.
  const ParsedFields* fields = nullptr;
  size_t index_in_fields = 0;
};

}  // namespace coppice::query
