// The written form of a path to a field, such as `user.tags[0]`. Queries, the definitions of
// indexes and the links of connected components all use it.
#pragma once

#include <absl/status/statusor.h>

#include <string>
#include <string_view>

#include "storage/query/sql/lexer.h"
#include "storage/state/json/path.h"

namespace coppice::query {

// Parses a path that is the whole of `text`. Unlike in a query, a single name needs no quotes
// unless it has one of . [ " ` in it, or its first word is the name of a built-in column.
absl::StatusOr<JsonPath> ParsePath(std::string_view text);

// Writes a path as a query would have it, with quotes around the names that need them.
std::string FormatPath(const JsonPath& path);

// Takes all the `.name` and `[index]` steps that come next, and appends them to `path`.
absl::Status ParsePathSteps(Lexer& lexer, JsonPath& path);

}  // namespace coppice::query
