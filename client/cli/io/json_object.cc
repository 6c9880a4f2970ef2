#include "client/cli/io/json_object.h"

#include <fmt/core.h>

#include <algorithm>

#include "absl/strings/escaping.h"
#include "client/cli/io/json_string.h"
#include "client/cli/io/text.h"

namespace coppice::cli {

void AppendJsonString(std::string_view text, std::string& json) {
  // The bytes that have a short escape, and the character after the backslash for each.
  constexpr std::string_view kNamed = "\"\\\n\r\t";
  constexpr std::string_view kNames = "\"\\nrt";
  json += '"';
  // JSON allows U+007F to U+009F as they are, but a terminal would obey them.
  constexpr unsigned char kDelete = 0x7F;
  constexpr unsigned char kLeadOfC1Controls = 0xC2;
  while (true) {
    const char* special =
        FindJsonSpecial<kDelete, kLeadOfC1Controls>(text.data(), text.data() + text.size());
    const std::size_t plain_bytes = special - text.data();
    json.append(text.data(), plain_bytes);
    text.remove_prefix(plain_bytes);
    if (text.empty()) break;

    auto byte = static_cast<unsigned char>(text.front());
    text.remove_prefix(1);
    if (byte == kLeadOfC1Controls) {
      if (text.empty() || static_cast<unsigned char>(text.front()) >= 0xA0) {
        json += static_cast<char>(byte);
        continue;
      }
      // The second of its two bytes equals its code point.
      byte = static_cast<unsigned char>(text.front());
      text.remove_prefix(1);
    }
    if (const auto* named = std::ranges::find(kNamed, byte); named != kNamed.end()) {
      json += '\\';
      json += kNames[named - kNamed.begin()];
    } else {
      json += fmt::format("\\u{:04x}", byte);
    }
  }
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
  if (json_.size() > 1) json_ += ',';
  json_ += '"';
  json_ += name;
  json_ += "\":";
}

}  // namespace coppice::cli
