// Reads the same few fields of one stored value after another, each value in one pass. A field
// means exactly what JsonDocument::Get gives for its path. A reader learns the layout of the values
// that it reads, so it pays to keep one for many values.
//
// A reader is for one thread at a time.
#pragma once

#include <memory>
#include <span>
#include <stop_token>
#include <string>
#include <string_view>
#include <vector>

#include "storage/state/json/path.h"
#include "storage/state/json/value.h"

namespace coppice {

class FieldFinder;
class JsonTree;

class FieldReader {
 public:
  // After a stop request it may give null for fields that exist, so the caller must check for one
  // before it relies on them.
  explicit FieldReader(std::vector<JsonPath> paths, std::stop_token stop = {});
  FieldReader(FieldReader&&) noexcept;
  FieldReader& operator=(FieldReader&&) noexcept;
  ~FieldReader();

  const std::vector<JsonPath>& paths() const { return paths_; }

  // Sets fields[i] to the field of `text` at the i-th path. There must be as many fields as paths.
  // The bytes of a text result are valid until the next Read.
  void Read(std::string_view text, std::span<Value> fields);

 private:
  void ReadUnusual(std::string_view text, std::span<Value> fields);

  std::vector<JsonPath> paths_;
  std::stop_token stop_;
  std::vector<std::string> buffers_;  // For each path, room for a text that had to be rewritten.
  std::unique_ptr<FieldFinder> finder_;
  std::unique_ptr<JsonTree> tree_;  // Null until the finder gives up on a value.
};

}  // namespace coppice
