#include "storage/query/sql/field_path.h"

#include <fmt/core.h>

#include <charconv>
#include <variant>

#include "storage/base/limits.h"
#include "storage/base/status_macros.h"
#include "storage/query/sql/dialect.h"

namespace coppice::query {
namespace {

// Where only a field's name can stand, a keyword serves as one too.
bool AtFieldName(const Lexer& lexer) {
  return lexer.At(Token::Kind::kWord) || lexer.At(Token::Kind::kQuotedName);
}

// The "." has been taken.
absl::Status ParseNameStep(Lexer& lexer, JsonPath& path) {
  if (!AtFieldName(lexer)) return lexer.ExpectedError("a field's name");
  path.emplace_back(lexer.Take().Unquoted());
  return absl::OkStatus();
}

// The "[" has been taken.
absl::Status ParseIndexStep(Lexer& lexer, JsonPath& path) {
  const std::string_view digits = lexer.token().text;
  size_t index = 0;
  const auto [end, error] = std::from_chars(digits.begin(), digits.end(), index);
  if (error != std::errc() || end != digits.end()) return lexer.ExpectedError("an index from 0 up");

  lexer.Take();
  path.emplace_back(index);
  return lexer.Expect("]");
}

// A leading underscore needs quotes, since the names of the built-in columns begin with one.
bool NameNeedsQuotes(std::string_view name) {
  const Lexer lexer(name);
  const bool is_one_word = lexer.At(Token::Kind::kWord) && lexer.token().text == name;
  return !is_one_word || IsKeyword(name) || name.starts_with('_');
}

void AppendFieldName(std::string_view name, std::string& text) {
  if (!NameNeedsQuotes(name)) {
    text += name;
    return;
  }

  text += '"';
  for (const char byte : name) {
    if (byte == '"') text += '"';
    text += byte;
  }
  text += '"';
}

}  // namespace

absl::Status ParsePathSteps(Lexer& lexer, JsonPath& path) {
  while (path.size() <= kMaxQueryDepth) {
    if (lexer.TryTake(".")) {
      COPPICE_RETURN_IF_ERROR(ParseNameStep(lexer, path));
    } else if (lexer.TryTake("[")) {
      COPPICE_RETURN_IF_ERROR(ParseIndexStep(lexer, path));
    } else {
      return absl::OkStatus();
    }
  }
  return lexer.ErrorAt(lexer.token().text,
                       fmt::format("the path is more than {} steps deep", kMaxQueryDepth));
}

absl::StatusOr<JsonPath> ParsePath(std::string_view text) {
  COPPICE_RETURN_IF_ERROR(CheckSize("path", text, kMaxPathBytes));
  Lexer lexer(text);
  const BuiltInColumn* built_in = FindBuiltInColumn(lexer.token().text);

  const bool has_path_syntax = text.find_first_of(".[\"`") != text.npos;
  const bool is_bare_name = !text.empty() && built_in == nullptr && !has_path_syntax;
  if (is_bare_name) return JsonPath{std::string(text)};

  // Of the built-in columns only `_value` has fields. It is the top of the document, not a step.
  const bool begins_with_value = built_in != nullptr && built_in->op == Op::kValue;
  const bool begins_with_field = built_in == nullptr && AtFieldName(lexer);
  if (!begins_with_value && !begins_with_field) {
    return lexer.ExpectedError("a field of the value, such as user.tags[0]");
  }

  JsonPath path;
  const Token first = lexer.Take();
  if (begins_with_field) path.emplace_back(first.Unquoted());
  COPPICE_RETURN_IF_ERROR(ParsePathSteps(lexer, path));
  if (path.empty() || !lexer.At(Token::Kind::kEnd)) return lexer.ExpectedError("\".\" or \"[\"");
  return path;
}

std::string FormatPath(const JsonPath& path) {
  const bool begins_with_index = std::holds_alternative<size_t>(path.front());
  std::string text = begins_with_index ? "_value" : "";
  for (const auto& step : path) {
    if (const std::string* name = std::get_if<std::string>(&step)) {
      if (!text.empty()) text += '.';
      AppendFieldName(*name, text);
    } else {
      text += fmt::format("[{}]", std::get<size_t>(step));
    }
  }
  return text;
}

}  // namespace coppice::query
