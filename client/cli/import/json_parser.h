// Checks one JSON record of an import, and lists its fields.
#pragma once

#include <memory>
#include <span>
#include <string>
#include <string_view>

#include "absl/status/status.h"

namespace coppice::cli {

struct JsonField {
  enum class Type { kString, kNumber, kNull, kOther };

  std::string_view name;
  Type type = Type::kOther;
  // A string's contents, or a number as it was typed.
  std::string_view text;
};

// Returns valid JSON without the spaces between its tokens. The result may point into `buffer`.
std::string_view MinifyJson(std::string_view text, std::string& buffer);

// Checks JSON objects with simdjson. Numbers of any size pass, and are never converted.
class JsonParser {
 public:
  JsonParser();
  ~JsonParser();

  // Fails, with the cause as the message, unless `text` is exactly one valid object.
  absl::Status Parse(std::string_view text);

  // The object's own fields, and its text without the spaces between tokens. Both last until the
  // next Parse.
  std::span<const JsonField> fields() const;
  std::string_view Minified();

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace coppice::cli
