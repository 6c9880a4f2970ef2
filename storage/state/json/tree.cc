#include "storage/state/json/tree.h"

#include <algorithm>
#include <cassert>
#include <new>
#include <optional>

#include "storage/state/json/source_text.h"

namespace coppice {
namespace {

using simdjson::dom::element;
using simdjson::dom::element_type;

// Whether the text begins like an object or an array. No other value has fields.
bool MayHaveFields(std::string_view text) {
  if (text.starts_with('{')) return true;
  const size_t first = text.find_first_not_of(" \t\n\r");
  return first != text.npos && (text[first] == '{' || text[first] == '[');
}

std::optional<size_t> StepIntoMember(element& node, const std::string& name) {
  if (!node.is_object()) return std::nullopt;
  const simdjson::dom::object object = node.get_object().value_unsafe();
  size_t index = 0;
  for (auto member = object.begin(), end = object.end(); member != end; ++member) {
    if (member.key_equals(name)) {
      node = member.value();
      return index;
    }
    ++index;
  }
  return std::nullopt;
}

std::optional<size_t> StepIntoElement(element& node, size_t wanted_index) {
  if (!node.is_array()) return std::nullopt;
  const simdjson::dom::array array = node.get_array().value_unsafe();
  size_t index = 0;
  for (const element child : array) {
    if (index == wanted_index) {
      node = child;
      return index;
    }
    ++index;
  }
  return std::nullopt;
}

// Moves `node` to the child that the step names, and returns that child's index among its
// siblings. Returns nothing if there is no such child.
std::optional<size_t> StepInto(element& node, const JsonPath::value_type& step) {
  if (const std::string* name = std::get_if<std::string>(&step)) return StepIntoMember(node, *name);
  return StepIntoElement(node, std::get<size_t>(step));
}

// Returns the field at `path` as it was written, which simdjson does not keep. The field must
// exist. It reads `minified`, the text of `root`, once at most.
std::string_view SourceOf(element root, std::string_view minified, const JsonPath& path) {
  element node = root;
  size_t start = 0;
  for (const auto& step : path) {
    const size_t index = *StepInto(node, step);
    start = json_text::StartOfChild(minified, start, index);
  }
  return minified.substr(start, json_text::EndOfChild(minified, start) - start);
}

}  // namespace

void JsonTree::Parse(std::string_view text) {
  text_ = text;
  minified_ = {};
  state_ = State::kNoFields;
  if (!MayHaveFields(text)) return;

  if (TryParse(text)) {
    state_ = State::kParsed;
    return;
  }

  // The text may be valid JSON all the same, since simdjson is stricter than the standard.
  std::string with_stand_ins(text);
  json_text::ReplaceWhatSimdjsonRefuses(with_stand_ins);
  if (TryParse(with_stand_ins)) state_ = State::kParsedWithStandIns;
}

bool JsonTree::TryParse(std::string_view json) {
  const size_t size = json.size();
  padded_.resize(std::max(padded_.size(), size + simdjson::SIMDJSON_PADDING));
  json.copy(padded_.data(), size);
  padded_[size] = '\0';

  simdjson::error_code error = ParsePadded(size);
  if (error == simdjson::DEPTH_ERROR) {
    // Each level takes two brackets, so no valid text is deeper than this. The parser does not
    // recurse, so any depth is safe.
    const size_t greatest_depth = size / 2 + 1;
    error = parser_.allocate(parser_.capacity(), std::max(greatest_depth, parser_.max_depth()));
    if (error == simdjson::SUCCESS) error = ParsePadded(size);
  }
  if (error == simdjson::MEMALLOC) {
    // A lack of memory must not be taken for a value that is not JSON. The parser may have lost
    // its buffers, so it is replaced.
    parser_ = simdjson::dom::parser();
    throw std::bad_alloc();
  }
  return error == simdjson::SUCCESS;
}

simdjson::error_code JsonTree::ParsePadded(size_t size) {
  return parser_.parse(padded_.data(), size, /*realloc_if_needed=*/false).get(root_);
}

Value JsonTree::Get(const JsonPath& path) {
  if (state_ == State::kNoFields) return {};

  element node = root_;
  for (const auto& step : path) {
    const bool found = StepInto(node, step).has_value();
    if (!found) return {};
  }

  if (state_ == State::kParsedWithStandIns && node.is_number()) {
    // The parser saw a 0 in this number's place.
    return ParseNumberPrefix(SourceOf(root_, Minified(), path));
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
      return Value::Text(SourceOf(root_, Minified(), path));
  }
}

std::string_view JsonTree::Minified() {
  if (!minified_.empty()) return minified_;

  std::string& buffer = minified_buffer_;
  buffer.resize(std::max(buffer.size(), text_.size() + simdjson::SIMDJSON_PADDING));
  size_t size = 0;
  // Minifying fails only for a string that is never closed, and this text is valid.
  [[maybe_unused]] const auto error =
      simdjson::minify(text_.data(), text_.size(), buffer.data(), size);
  assert(error == simdjson::SUCCESS);
  minified_ = {buffer.data(), size};
  return minified_;
}

}  // namespace coppice
