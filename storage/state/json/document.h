// Reads fields of a stored value, as SQLite's `value ->> path` does: true and false are 1 and 0, an
// array or object is its text without spaces, and the first of two equal names counts. If the value
// is not JSON all through, every field is null. It may be nested to any depth.
//
// A document works in buffers that belong to its thread, so a thread must be done with one document
// before it reads the next. A thread notes which paths it is asked for, and reads those with a
// FieldReader. Code that knows its paths beforehand does better with a reader of its own.
#pragma once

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
  class ThreadState;

  std::string_view text_;
  ThreadState* thread_ = nullptr;  // Null until the first Get.
  // Whether the thread's FieldReader, and its JsonTree, have been given this text.
  bool was_read_ = false;
  bool was_parsed_ = false;
};

}  // namespace coppice
