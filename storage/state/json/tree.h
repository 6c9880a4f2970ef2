// Parses a value into simdjson's tree, in which any field can then be looked up. This is the
// general way to read fields, with the meaning that document.h describes. FieldReader is faster,
// but must know the paths beforehand, and leaves unusual values to this class.
//
// A tree is for one thread at a time. It keeps its buffers from one value to the next.
#pragma once

#include <simdjson.h>

#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>

#include "storage/state/json/path.h"
#include "storage/state/json/value.h"

namespace coppice {

class JsonTree {
 public:
  // The text must stay valid for as long as Get is called.
  void Parse(std::string_view text);

  // Returns the field at `path`, or null if there is none. If the result is text, its bytes are
  // valid until the next Parse.
  Value Get(const JsonPath& path);

 private:
  enum class State : uint8_t {
    kNoFields,            // The text is not JSON, or is neither an object nor an array.
    kParsed,              // simdjson accepted the text as it is.
    kParsedWithStandIns,  // simdjson accepted it after json_text::ReplaceWhatSimdjsonRefuses.
  };

  // Parses a copy of `json` into `root_`. Returns false if simdjson refuses it.
  bool TryParse(std::string_view json);
  simdjson::error_code ParsePadded(size_t size);
  // Returns the text without the spaces between its tokens. The text must be valid.
  std::string_view Minified();

  std::string_view text_;
  State state_ = State::kNoFields;
  simdjson::dom::parser parser_;
  std::string padded_;
  simdjson::dom::element root_;
  std::string minified_buffer_;
  std::string_view minified_;  // Empty until it is first needed.
};

}  // namespace coppice
