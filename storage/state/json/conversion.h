// Turns the text of a JSON value into a Value. The value must be valid, and in the scanner's text.
#pragma once

#include <string>
#include <string_view>

#include "storage/state/json/scanner.h"
#include "storage/state/json/value.h"

namespace coppice::json_conversion {

// Returns the characters of the string that opens at `quote`. They are in the text itself, or in
// `buffer` if there are escapes. A lone half of a surrogate pair becomes U+FFFD.
std::string_view StringAt(const JsonScanner& scanner, const char* quote, std::string& buffer);

// Sets `value` to the one that begins at `start`. The bytes of a text are in the text or in
// `buffer`. A returned Value would be copied just after it is written, which stalls the processor.
void ReadValue(const JsonScanner& scanner, const char* start, std::string& buffer, Value& value);

}  // namespace coppice::json_conversion
