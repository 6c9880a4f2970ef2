// Changes to a part of a value, or to the number that it spells, with Redis's meaning and in the
// words of its errors. An absent key counts as empty, or as zero. A present one keeps its deadline.
//
// After an error nothing was written. Unlike the editor's refusals, such an error leaves the rest
// of a transaction to go on.
#pragma once

#include <absl/status/statusor.h>

#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>

#include "storage/operations/keys/key_editor.h"

namespace coppice {

// The bytes from `first` to `last`, both included. A negative index counts from the end.
std::string_view SliceOfValue(std::string_view value, int64_t first, int64_t last);

// Returns the value's new length.
absl::StatusOr<size_t> AppendToValue(KeyEditor& keys, std::string_view key, std::string_view bytes);

// Returns the value's new length. A gap before `offset` is filled with zeros. With no bytes, it
// writes nothing, and so creates no key.
absl::StatusOr<size_t> OverwriteInValue(KeyEditor& keys, std::string_view key, size_t offset,
                                        std::string_view bytes);

// Returns the sum.
absl::StatusOr<int64_t> AddToInteger(KeyEditor& keys, std::string_view key, int64_t delta);

// Returns the sum as it is stored: with up to 17 decimals, and no exponent.
absl::StatusOr<std::string> AddToFloat(KeyEditor& keys, std::string_view key,
                                       std::string_view delta);

}  // namespace coppice
