#include "client/cli/io/json_object.h"

#include <fmt/core.h>

#include "absl/strings/escaping.h"
#include "client/cli/io/text.h"

namespace coppice::cli {

void AppendJsonString(std::string_view text, std::string& json) {
  // The bytes that have a short escape, and the character after the backslash for each.
  constexpr std::string_view kNamed = "\"\\\n\r\t";
  constexpr std::string_view kNames = "\"\\nrt";
  json += '"';
  std::size_t copied = 0;
  for (std::size_t i = 0; i < text.size(); ++i) {
    auto byte = static_cast<unsigned char>(text[i]);
    // JSON allows U+007F to U+009F as they are, but a terminal would obey them.
    const bool c1_control =
        byte == 0xC2 && i + 1 < text.size() && static_cast<unsigned char>(text[i + 1]) < 0xA0;
    if (byte >= ' ' && byte != '"' && byte != '\\' && byte != 0x7F && !c1_control) continue;
    json += text.substr(copied, i - copied);
    if (c1_control) {
      // The second of its two bytes equals its code point.
      ++i;
      byte = static_cast<unsigned char>(text[i]);
    }
    if (const std::size_t named = kNamed.find(text[i]); named != kNamed.npos) {
      json += {'\\', kNames[named]};
    } else {
      json += fmt::format("\\u{:04x}", byte);
    }
    copied = i + 1;
  }
  json += text.substr(copied);
  json += '"';
}

JsonObject& JsonObject::Text(std::string_view name, std::string_view text) {
  BeginField(name);
  AppendJsonString(text, json_);
  json_ += '}';
  return *this;
}

JsonObject& JsonObject::Bytes(std::string_view name, std::string_view bytes) {
  if (IsUtf8(bytes)) return Text(name, bytes);
  return Text(std::string(name) + "_base64", absl::Base64Escape({bytes.data(), bytes.size()}));
}

JsonObject& JsonObject::Bool(std::string_view name, bool value) {
  return Raw(name, value ? "true" : "false");
}

JsonObject& JsonObject::Raw(std::string_view name, std::string_view json) {
  BeginField(name);
  json_ += json;
  json_ += '}';
  return *this;
}

void JsonObject::BeginField(std::string_view name) {
  json_.pop_back();
  json_ += json_.size() == 1 ? "\"" : ",\"";
  json_ += name;
  json_ += "\":";
}

}  // namespace coppice::cli
