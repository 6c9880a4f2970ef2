#include "storage/state/json/document.h"

#include <re2/re2.h>
#include <simdjson.h>

#include <algorithm>
#include <cassert>
#include <new>
#include <optional>
#include <string>
#include <utility>

#include "storage/state/json/shape.h"

namespace coppice {
namespace {

using simdjson::dom::element;
using simdjson::dom::element_type;

// After so many documents in a row that did not match the shape, a new one is learned.
constexpr int kMissesPerLesson = 32;
static_assert(JsonShape::kPadding <= simdjson::SIMDJSON_PADDING);

constexpr std::string_view kJsonSpaces = " \t\n\r";

size_t StringEnd(std::string_view json, size_t quote) {
  size_t i = quote + 1;
  while (i < json.size() && json[i] != '"') i += json[i] == '\\' ? 2 : 1;
  return std::min(i + 1, json.size());
}

// JSON allows numbers of any size and halves of surrogate pairs, and simdjson does not. This puts
// stand-ins of the same length in their place: 0, and U+FFFD.
void BlankWhatSimdjsonRefuses(std::string& json) {
  static const RE2 kNumber(R"(-?(0|[1-9][0-9]*)(\.[0-9]+)?([eE][-+]?[0-9]+)?)");
  static const RE2 kPair(R"((?i:\\ud[89ab][0-9a-f]{2}\\ud[c-f][0-9a-f]{2}))");
  static const RE2 kHalf(R"(\\u(?i:d[89a-f][0-9a-f]{2}))");
  const auto matches = [&](const RE2& pattern, size_t start, size_t size) {
    return start + size <= json.size() && RE2::FullMatch({&json[start], size}, pattern);
  };
  bool in_string = false;
  for (size_t i = 0, size = 1; i < json.size(); i += std::exchange(size, 1)) {
    if (json[i] == '"') {
      in_string = !in_string;
    } else if (in_string && json[i] == '\\') {
      size = matches(kPair, i, 12) ? 12 : 2;
      if (size == 2 && matches(kHalf, i, 6)) json.replace(i + 2, 4, "fffd");
    } else if (!in_string) {
      size =
          std::max(std::min(json.find_first_not_of("+-.0123456789eE", i), json.size()) - i, size);
      if (size > 1 && matches(kNumber, i, size)) json.replace(i, size, size, ' ')[i] = '0';
    }
  }
}

// In valid JSON without spaces: the comma or bracket that follows the member or value at `start`.
size_t EndOfChild(std::string_view json, size_t start) {
  for (size_t i = start, depth = 0;; ++i) {
    const char c = json[i];
    const bool closes = c == ']' || c == '}';
    if (depth == 0 && (c == ',' || closes)) return i;
    if (c == '"') i = StringEnd(json, i) - 1;
    if (c == '[' || c == '{') ++depth;
    if (closes) --depth;
  }
}

// In valid JSON without spaces: where the value with this index begins, in the container there.
size_t StartOfChild(std::string_view json, size_t container, size_t index) {
  size_t start = container + 1;
  for (; index > 0; --index) start = EndOfChild(json, start) + 1;
  const bool has_name = json[container] == '{';
  return has_name ? StringEnd(json, start) + 1 : start;
}

// Moves to the child that the step names, and returns its index.
std::optional<size_t> StepInto(element& node, const JsonPath::value_type& step) {
  size_t index = 0;
  if (const std::string* name = std::get_if<std::string>(&step)) {
    if (!node.is_object()) return std::nullopt;
    const simdjson::dom::object object = node.get_object().value_unsafe();
    for (auto member = object.begin(), end = object.end(); member != end; ++member, ++index) {
      if (!member.key_equals(*name)) continue;
      node = member.value();
      return index;
    }
  } else if (node.is_array()) {
    const simdjson::dom::array array = node.get_array().value_unsafe();
    for (const element child : array) {
      if (index++ != std::get<size_t>(step)) continue;
      node = child;
      return index - 1;
    }
  }
  return std::nullopt;
}

// The field as it was written, which simdjson does not keep. It reads `minified` once at most.
std::string_view SourceOf(element node, std::string_view minified, const JsonPath& path) {
  size_t start = 0;
  for (const auto& step : path) start = StartOfChild(minified, start, *StepInto(node, step));
  return minified.substr(start, EndOfChild(minified, start) - start);
}

}  // namespace

struct JsonDocument::Buffers {
  bool TryParse(size_t size) {
    simdjson::error_code error = parser.parse(padded.data(), size, false).get(root);
    if (error == simdjson::DEPTH_ERROR) {
      // Each level takes two brackets, so no valid text is deeper. The parser does not recurse.
      error = parser.allocate(parser.capacity(), std::max(size / 2 + 1, parser.max_depth()));
      if (error == simdjson::SUCCESS) error = parser.parse(padded.data(), size, false).get(root);
    }
    if (error == simdjson::MEMALLOC) {
      // It must not be taken for a value that is not JSON, nor leave a parser without its buffers.
      parser = simdjson::dom::parser();
      throw std::bad_alloc();
    }
    return error == simdjson::SUCCESS;
  }

  simdjson::dom::parser parser;
  std::string padded;
  element root;
  std::string minified;
  JsonShape shape;
  int misses_left = 1;
};

void JsonDocument::Parse() {
  static thread_local Buffers buffers;
  Buffers& own = *(buffers_ = &buffers);
  // Nothing else has fields.
  const size_t first = text_.starts_with('{') ? 0 : text_.find_first_not_of(kJsonSpaces);
  if (first == text_.npos || (text_[first] != '{' && text_[first] != '[')) return;
  if (own.padded.size() < text_.size() + simdjson::SIMDJSON_PADDING) {
    own.padded.resize(text_.size() + simdjson::SIMDJSON_PADDING);
  }
  text_.copy(own.padded.data(), text_.size());
  own.padded[text_.size()] = '\0';
  has_shape_ = own.shape.Match({own.padded.data(), text_.size()});
  if (has_shape_) {
    own.misses_left = kMissesPerLesson;
    return;
  }
  valid_ = own.TryParse(text_.size());
  if (valid_ && --own.misses_left == 0) {
    own.shape.Learn(text_);
    own.misses_left = kMissesPerLesson;
  }
  if (valid_) return;
  std::string blanked(text_);
  BlankWhatSimdjsonRefuses(blanked);
  blanked.copy(own.padded.data(), blanked.size());
  valid_ = numbers_blanked_ = own.TryParse(text_.size());
}

Value JsonDocument::Get(const JsonPath& path) {
  if (buffers_ == nullptr) Parse();
  if (has_shape_) {
    const std::string* name = std::get_if<std::string>(&path.front());
    return name != nullptr && path.size() == 1 ? buffers_->shape.Get(*name) : Value();
  }
  if (!valid_) return {};
  element node = buffers_->root;
  for (const auto& step : path) {
    if (!StepInto(node, step)) return {};
  }
  if (numbers_blanked_ && node.is_number()) {
    return ParseNumberPrefix(SourceOf(buffers_->root, Minified(), path));
  }
  switch (node.type()) {
    case element_type::INT64:
      return Value::Integer(node.get_int64().value_unsafe());
    case element_type::UINT64:
    case element_type::DOUBLE:
      return Value::Real(node.get_double().value_unsafe());
    case element_type::STRING:
      return Value::Text(node.get_string().value_unsafe());
    case element_type::BOOL:
      return Value::Integer(node.get_bool().value_unsafe() ? 1 : 0);
    case element_type::NULL_VALUE:
      return {};
    default:  // An array or an object.
      return Value::Text(SourceOf(buffers_->root, Minified(), path));
  }
}

std::string_view JsonDocument::Minified() {
  if (!minified_.empty()) return minified_;
  std::string& buffer = buffers_->minified;
  buffer.resize(std::max(buffer.size(), text_.size() + simdjson::SIMDJSON_PADDING));
  size_t size = 0;
  // It fails only for a string that is never closed.
  [[maybe_unused]] const auto error =
      simdjson::minify(text_.data(), text_.size(), buffer.data(), size);
  assert(error == simdjson::SUCCESS);
  minified_ = {buffer.data(), size};
  return minified_;
}

}  // namespace coppice
