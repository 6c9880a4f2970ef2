// Reads fields of a stored value, as SQLite's `value ->> path` does: true and false are 1 and 0, an
// array or object is its text without spaces, and the first of two equal names counts. If the value
// is not JSON all through, every field is null. It may be nested to any depth.
//
// It works in its thread's buffers, so a thread reads one document at a time.
#pragma once

#include <string_view>

#include "storage/state/json/path.h"
#include "storage/state/json/value.h"

namespace coppice {

class JsonDocument {
 public:
  // Nothing is parsed before the first Get.
  explicit JsonDocument(std::string_view text = {}) : text_(text) {}

  // Text is valid until the thread reads another document.
  Value Get(const JsonPath& path);

 private:
  struct Buffers;

  void Parse();
  // The valid text without the spaces between its tokens.
  std::string_view Minified();

  std::string_view text_;
  std::string_view minified_;
  Buffers* buffers_ = nullptr;
  bool has_shape_ = false;
  bool valid_ = false;
  bool numbers_blanked_ = false;
};

}  // namespace coppice
