// Writes the JSON that commands print with --json.
#pragma once

#include <concepts>
#include <cstddef>
#include <string>
#include <string_view>

namespace coppice::cli {

// Appends UTF-8 text as a JSON string.
void AppendJsonString(std::string_view text, std::string& json);

// Builds a JSON object on one line. Names are not escaped.
class JsonObject {
 public:
  // Makes room for an object of this size, so that building it need not move it.
  void Reserve(std::size_t bytes) { json_.reserve(bytes); }

  // `text` must be UTF-8.
  JsonObject& Text(std::string_view name, std::string_view text);
  // Bytes that are not UTF-8 go under NAME_base64.
  JsonObject& Bytes(std::string_view name, std::string_view bytes);
  JsonObject& Bool(std::string_view name, bool value);
  JsonObject& Number(std::string_view name, std::integral auto value) {
    return Raw(name, std::to_string(value));
  }
  // `json` must be a JSON value.
  JsonObject& Raw(std::string_view name, std::string_view json);

  std::string_view json() const { return json_; }

 private:
  void BeginField(std::string_view name);

  std::string json_ = "{}";
};

}  // namespace coppice::cli
