// Reads fields of a stored value, as SQLite's `value ->> path` does: true and false are 1 and 0, an
// array or object is its text without spaces, and the first of two equal names counts. If the value
// is not JSON all through, every field is null. It may be nested to any depth.
//
// A document works in buffers that belong to its thread, so a thread must be done with one document
// before it reads the next.
#pragma once

#include <cstdint>
#include <string_view>

#include "storage/state/json/path.h"
#include "storage/state/json/value.h"

namespace coppice {

class JsonDocument {
 public:
  // The text is not copied, and is not parsed before the first Get.
  explicit JsonDocument(std::string_view text = {}) : text_(text) {}

  // Returns the field at `path`, or null if there is none. If the result is text, its bytes are
  // valid until the thread reads another document.
  Value Get(const JsonPath& path);

 private:
  // Parse moves from kUnread to one of the other states, which is final.
  enum class State : uint8_t {
    kUnread,
    kNoFields,            // The text is not JSON, or is neither an object nor an array.
    kMatchedShape,        // The thread's JsonShape has the fields, and simdjson was not needed.
    kParsed,              // simdjson accepted the text as it is.
    kParsedWithStandIns,  // simdjson accepted it after json_text::ReplaceWhatSimdjsonRefuses.
  };

  struct Buffers;

  void Parse();
  // Does the work of Get for a document that simdjson has parsed.
  Value GetParsed(const JsonPath& path);
  // Returns the text without the spaces between its tokens. The text must be valid.
  std::string_view Minified();

  std::string_view text_;
  std::string_view minified_;   // Empty until it is first needed.
  Buffers* buffers_ = nullptr;  // The thread's buffers, from Parse on.
  State state_ = State::kUnread;
};

}  // namespace coppice
