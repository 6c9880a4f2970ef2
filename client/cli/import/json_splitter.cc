#include "client/cli/import/json_splitter.h"

#include <fmt/core.h>

#include "client/cli/io/line_reader.h"

namespace coppice::cli {
namespace {

bool IsSpace(char byte) { return byte == ' ' || byte == '\n' || byte == '\r' || byte == '\t'; }

// Follows the strings and brackets of one value, a byte at a time.
class JsonNesting {
 public:
  // Whether every string and bracket that was opened has been closed.
  bool is_closed() const { return depth_ == 0 && state_ == State::kOutsideString; }

  void Add(char byte) {
    switch (state_) {
      case State::kOutsideString:
        if (byte == '"') state_ = State::kInString;
        if (byte == '{' || byte == '[') ++depth_;
        if (byte == '}' || byte == ']') --depth_;
        break;
      case State::kInString:
        if (byte == '\\') state_ = State::kAfterBackslash;
        if (byte == '"') state_ = State::kOutsideString;
        break;
      case State::kAfterBackslash:
        state_ = State::kInString;
        break;
    }
  }

 private:
  enum class State { kOutsideString, kInString, kAfterBackslash };

  State state_ = State::kOutsideString;
  std::size_t depth_ = 0;
};

// Whether the byte, outside all strings and brackets, is no part of the value before it.
bool EndsValue(char byte) {
  return IsSpace(byte) || byte == ',' || byte == ']' || byte == '}' || byte == '{';
}

}  // namespace

bool JsonSplitter::Next() {
  while (const std::optional<char> next = SkipSpace()) {
    if (place_ == Place::kOutside && *next == '[') {
      place_ = Place::kArrayStart;
    } else if ((place_ == Place::kArrayStart || place_ == Place::kAfterElement) && *next == ']') {
      place_ = Place::kOutside;
    } else if (place_ == Place::kAfterElement) {
      if (*next != ',') return Fail(line_, "a comma or the array's end is missing");
      place_ = Place::kAfterComma;
    } else if (*next == ',' || *next == ']' || *next == '}') {
      return Fail(line_, fmt::format("a value is missing before '{}'", *next));
    } else {
      if (place_ != Place::kOutside) place_ = Place::kAfterElement;
      return TakeValue();
    }
    CountLine(*next);
    cursor_.Consume(1);
  }
  status_ = cursor_.status();
  if (place_ != Place::kOutside) return Fail(line_, "the array is not closed");
  return false;
}

std::optional<char> JsonSplitter::SkipSpace() {
  while (cursor_.Require(1)) {
    const char byte = cursor_.window()[0];
    if (!IsSpace(byte)) return byte;
    CountLine(byte);
    cursor_.Consume(1);
  }
  return std::nullopt;
}

void JsonSplitter::CountLine(char byte) {
  if (byte == '\r' || (byte == '\n' && previous_ != '\r')) ++line_;
  previous_ = byte;
}

bool JsonSplitter::TakeValue() {
  value_line_ = line_;
  JsonNesting nesting;
  std::string_view window = cursor_.window();
  std::size_t size = 0;
  while (true) {
    if (size == window.size()) {
      if (size > kMaxRecordBytes) {
        status_ = RecordTooLong(value_line_);
        return false;
      }
      if (!cursor_.Extend()) {
        if (nesting.is_closed() && cursor_.status().ok()) break;
        return Fail(value_line_, "the record that begins here never ends");
      }
      window = cursor_.window();
    }

    const char byte = window[size];
    if (size > 0 && nesting.is_closed() && EndsValue(byte)) break;
    nesting.Add(byte);
    CountLine(byte);
    ++size;
  }
  value_ = cursor_.window().substr(0, size);
  cursor_.Consume(size);
  return true;
}

bool JsonSplitter::Fail(std::uint64_t line, std::string_view cause) {
  status_ = cursor_.status();
  status_.Update(absl::InvalidArgumentError(fmt::format("line {}: invalid JSON: {}", line, cause)));
  return false;
}

}  // namespace coppice::cli
