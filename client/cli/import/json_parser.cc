#include "client/cli/import/json_parser.h"

#include <fmt/core.h>
#include <simdjson.h>

#include <algorithm>
#include <string>
#include <vector>

#include "client/cli/import/record.h"

namespace coppice::cli {
namespace {

namespace ondemand = simdjson::ondemand;
using simdjson::error_code;

constexpr int kMaxDepth = 512;

// simdjson's own check also demands that the number fit in 64 bits.
bool IsJsonNumber(std::string_view text) {
  const auto take_one_of = [&](std::string_view characters) {
    const bool found = !text.empty() && std::ranges::count(characters, text[0]) > 0;
    if (found) text.remove_prefix(1);
    return found;
  };
  const auto take_digits = [&] {
    const std::size_t size = text.size();
    while (!text.empty() && text[0] >= '0' && text[0] <= '9') text.remove_prefix(1);
    return text.size() < size;
  };

  take_one_of("-");
  const bool whole_part_is_zero = take_one_of("0");
  if (!whole_part_is_zero && !take_digits()) return false;
  const bool has_fraction = take_one_of(".");
  if (has_fraction && !take_digits()) return false;
  const bool has_exponent = take_one_of("eE");
  if (has_exponent) {
    take_one_of("+-");
    if (!take_digits()) return false;
  }
  return text.empty();
}

std::string_view Token(ondemand::value& value) {
  const std::string_view token = value.raw_json_token();
  return token.substr(0, token.find_last_not_of(" \t\r\n") + 1);
}

error_code CheckObject(ondemand::object object, int depth, std::vector<JsonField>* fields);

error_code CheckArray(ondemand::value& array, int depth);

// The On-Demand parser checks only what is visited, so this visits everything.
error_code CheckValue(ondemand::value value, int depth, JsonField& field) {
  if (depth > kMaxDepth) return simdjson::DEPTH_ERROR;
  ondemand::json_type type = ondemand::json_type::null;
  if (const error_code error = value.type().get(type)) return error;
  switch (type) {
    case ondemand::json_type::object: {
      ondemand::object object;
      if (const error_code error = value.get_object().get(object)) return error;
      return CheckObject(object, depth, nullptr);
    }
    case ondemand::json_type::array:
      return CheckArray(value, depth);
    case ondemand::json_type::string:
      field.type = JsonField::Type::kString;
      return value.get_string().get(field.text);
    case ondemand::json_type::number:
      field.type = JsonField::Type::kNumber;
      field.text = Token(value);
      return IsJsonNumber(field.text) ? simdjson::SUCCESS : simdjson::NUMBER_ERROR;
    case ondemand::json_type::null:
      field.type = JsonField::Type::kNull;
      return Token(value) == "null" ? simdjson::SUCCESS : simdjson::TAPE_ERROR;
    case ondemand::json_type::boolean:
      return Token(value) == "true" || Token(value) == "false" ? simdjson::SUCCESS
                                                               : simdjson::TAPE_ERROR;
    default:  // simdjson 4 has a type for what begins like no value.
      return simdjson::TAPE_ERROR;
  }
}

error_code CheckObject(ondemand::object object, int depth, std::vector<JsonField>* fields) {
  for (auto result : object) {
    ondemand::field member;
    JsonField field;
    if (const error_code error = std::move(result).get(member)) return error;
    if (const error_code error = member.unescaped_key().get(field.name)) return error;
    if (const error_code error = CheckValue(member.value(), depth + 1, field)) return error;
    if (fields != nullptr) fields->push_back(field);
  }
  return simdjson::SUCCESS;
}

error_code CheckArray(ondemand::value& array, int depth) {
  for (auto result : array.get_array()) {
    ondemand::value element;
    JsonField ignored;
    if (const error_code error = std::move(result).get(element)) return error;
    if (const error_code error = CheckValue(element, depth + 1, ignored)) return error;
  }
  return simdjson::SUCCESS;
}

std::string Explain(error_code error) {
  const auto invalid = [](std::string_view cause) {
    return fmt::format("invalid JSON: {}", cause);
  };
  switch (error) {
    case simdjson::UTF8_ERROR:
      return std::string(kNotUtf8);
    case simdjson::DEPTH_ERROR:
      return fmt::format("it is nested more than {} deep", kMaxDepth);
    case simdjson::NUMBER_ERROR:
      return invalid("a number is malformed");
    case simdjson::STRING_ERROR:
      return invalid("a string has a bad escape");
    case simdjson::UNESCAPED_CHARS:
      return invalid("a string has an unescaped control character");
    case simdjson::UNCLOSED_STRING:
      return invalid("a string is not closed");
    case simdjson::INCOMPLETE_ARRAY_OR_OBJECT:
      return invalid("it does not end with the object's closing brace");
    case simdjson::TRAILING_CONTENT:
      return invalid("more follows the object");
    default:
      return invalid("a comma, colon, quote, bracket or value is missing or out of place");
  }
}

}  // namespace

struct JsonParser::State {
  ondemand::parser parser;
  std::string padded;
  std::size_t size = 0;
  std::vector<JsonField> fields;
  std::string minified;

  error_code Check() {
    ondemand::document document;
    ondemand::object object;
    if (const error_code error = parser.iterate(padded.data(), size, padded.size()).get(document)) {
      return error;
    }
    if (const error_code error = document.get_object().get(object)) return error;
    if (const error_code error = CheckObject(object, 1, &fields)) return error;
    const bool at_end = document.current_location().error() == simdjson::OUT_OF_BOUNDS;
    return at_end ? simdjson::SUCCESS : simdjson::TRAILING_CONTENT;
  }
};

JsonParser::JsonParser() : state_(std::make_unique<State>()) {}
JsonParser::~JsonParser() = default;

absl::Status JsonParser::Parse(std::string_view text) {
  if (!text.starts_with('{')) return absl::InvalidArgumentError("it is not a JSON object");
  state_->fields.clear();
  state_->size = text.size();
  state_->padded.assign(text).append(simdjson::SIMDJSON_PADDING, ' ');
  const error_code error = state_->Check();
  return error ? absl::InvalidArgumentError(Explain(error)) : absl::OkStatus();
}

std::span<const JsonField> JsonParser::fields() const { return state_->fields; }

std::string_view JsonParser::Minified() {
  return MinifyJson({state_->padded.data(), state_->size}, state_->minified);
}

std::string_view MinifyJson(std::string_view text, std::string& buffer) {
  const std::size_t room = text.size() + simdjson::SIMDJSON_PADDING;
  if (buffer.size() < room) buffer.resize(room);
  std::size_t size = 0;
  if (simdjson::minify(text.data(), text.size(), buffer.data(), size)) return text;
  return {buffer.data(), size};
}

}  // namespace coppice::cli
