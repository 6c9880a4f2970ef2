// The fast way to check a JSON record of an import and to find its key. Any thread may call it.
//
// simdjson indexes a record, and then visits it. For records of a few hundred bytes, from which
// nothing but the key is taken, one pass that builds nothing is several times as fast.
#pragma once

#include <optional>
#include <string_view>

namespace coppice::cli {

struct ScannedObject {
  // A string's contents, or a number as it was typed. It is never empty.
  std::string_view key;
  // Whether there are spaces between its tokens.
  bool has_spaces = false;
};

// Returns something only if `text`, which must be UTF-8, is one valid object with exactly one field
// called `key_name`. It never says what is wrong, and also gives up on what is valid but rare, such
// as an escape in the key or deep nesting. JsonConverter has the last word on all those.
std::optional<ScannedObject> ScanObject(std::string_view text, std::string_view key_name);

}  // namespace coppice::cli
