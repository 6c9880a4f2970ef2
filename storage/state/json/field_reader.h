// Reads several fields of one stored value after another. Each field means exactly what
// JsonDocument::Get gives for its path.
//
// A reader is for one thread at a time.
#pragma once

#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "storage/state/json/path.h"
#include "storage/state/json/value.h"

namespace coppice {

class FieldReader {
 public:
  explicit FieldReader(std::vector<JsonPath> paths);

  // Sets fields[i] to the field of `text` at the i-th path. There must be as many fields as paths.
  // The bytes of a text result are valid until the next Read, and only while `text` is.
  void Read(std::string_view text, std::span<Value> fields);

 private:
  std::vector<JsonPath> paths_;
  std::vector<std::string> texts_;  // For each path, the bytes of its last text result.
};

}  // namespace coppice
