#pragma once

#include <absl/status/statusor.h>

#include <memory>
#include <span>
#include <string_view>

#include "storage/query/sql/syntax.h"

namespace coppice::query {

// docs/queries.md has the language. An error points at its place. The text and the parameters are
// copied.
absl::StatusOr<std::unique_ptr<Query>> ParseQuery(std::string_view text,
                                                  std::span<const Value> parameters = {});

}  // namespace coppice::query
