#include "client/cli/import/json_splitter.h"

#include <fmt/core.h>

#include "client/cli/io/line_reader.h"

namespace coppice::cli {
namespace {

bool IsSpace(char byte) { return byte == ' ' || byte == '\n' || byte == '\r' || byte == '\t'; }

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
  return place_ != Place::kOutside && Fail(line_, "the array is not closed");
}

std::optional<char> JsonSplitter::SkipSpace() {
  for (; cursor_.Require(1); cursor_.Consume(1)) {
    const char byte = cursor_.window()[0];
    if (!IsSpace(byte)) return byte;
    CountLine(byte);
  }
  return std::nullopt;
}

void JsonSplitter::CountLine(char byte) {
  if (byte == '\r' || (byte == '\n' && previous_ != '\r')) ++line_;
  previous_ = byte;
}

bool JsonSplitter::TakeValue() {
  value_line_ = line_;
  std::size_t size = 0;
  std::size_t depth = 0;
  bool in_string = false;
  bool escaped = false;
  for (std::string_view window = cursor_.window();; ++size) {
    if (size == window.size()) {
      if (size > kMaxRecordBytes) {
        status_ = RecordTooLong(value_line_);
        return false;
      }
      if (!cursor_.Extend()) {
        if (depth == 0 && !in_string && cursor_.status().ok()) break;
        return Fail(value_line_, "the record that begins here never ends");
      }
      window = cursor_.window();
    }
    const char byte = window[size];
    if (in_string) {
      in_string = escaped || byte != '"';
      escaped = !escaped && byte == '\\';
    } else if (depth == 0 && size > 0 &&
               (IsSpace(byte) || byte == ',' || byte == ']' || byte == '}' || byte == '{')) {
      break;
    } else if (byte == '"') {
      in_string = true;
    } else if (byte == '{' || byte == '[') {
      ++depth;
    } else if (byte == '}' || byte == ']') {
      --depth;
    }
    CountLine(byte);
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
