// Parses the text of a SELECT statement into a Query. docs/queries.md describes the language.
#pragma once

#include <absl/status/statusor.h>

#include <memory>
#include <span>
#include <string_view>

#include "storage/query/sql/syntax.h"

namespace coppice::query {

// `parameters` has a value for each `?` in the text, in order. The query keeps its own copy of the
// text and of the parameters. A syntax error points at its place in the text.
absl::StatusOr<std::unique_ptr<Query>> ParseQuery(std::string_view text,
                                                  std::span<const Value> parameters = {});

}  // namespace coppice::query
