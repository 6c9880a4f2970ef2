#include "client/cli/arguments.h"

#include <fmt/core.h>

#include <algorithm>
#include <charconv>
#include <utility>

#include "client/cli/duration.h"
#include "client/cli/io/text.h"

namespace coppice::cli {
namespace {

template <typename Integer>
std::optional<Integer> ParseInteger(std::string_view text) {
  if (text.starts_with('+') && !text.starts_with("+-")) text.remove_prefix(1);
  Integer value = 0;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), value);
  if (error != std::errc() || end != text.data() + text.size()) return std::nullopt;
  return value;
}

// If the value does not suit the type, returns a description of one that would. No value suits
// kChoice, and its description is empty: the caller adds the parameter's choices.
std::optional<std::string> Expected(Parameter::Type type, std::string_view value) {
  using enum Parameter::Type;
  // The server reads an empty name as "default", which an unset shell variable must not reach.
  if ((type == kKeyspace || type == kQueue) && (value.empty() || !IsUtf8(value))) {
    return "a name in UTF-8";
  }
  if (type == kText && !IsUtf8(value)) return "text in UTF-8";
  if (type == kFile && value.empty()) return "a file's name, or - for standard input";
  if (type == kDuration && !ParseDuration(value)) {
    return "a positive duration with a unit, such as 500ms, 30s, 2h or 7d";
  }
  if (type == kDelay && !ParseDuration(value, /*may_be_zero=*/true)) {
    return "a duration with a unit, such as 0s, 500ms, 30s, 2h or 7d";
  }
  if (type == kCount && ParseInteger<std::uint32_t>(value).value_or(0) == 0) {
    return "a whole number from 1 up that fits in 32 bits";
  }
  if (type == kUnsigned && !ParseInteger<std::uint64_t>(value)) return "a whole number from 0 up";
  if (type == kPositive && ParseInteger<std::uint64_t>(value).value_or(0) == 0) {
    return "a whole number from 1 up";
  }
  if (type == kSigned && !ParseInteger<std::int64_t>(value)) {
    return "a whole number that fits in 64 bits with its sign";
  }
  if (type == kChoice) return "";
  return std::nullopt;
}

}  // namespace

absl::Status Arguments::Add(const Parameter& parameter, std::string value) {
  std::optional<std::string> expected = Expected(parameter.type, value);
  if (expected && std::ranges::count(parameter.choices, value) == 0) {
    for (const std::string_view choice : parameter.choices) {
      if (!expected->empty()) *expected += choice == parameter.choices.back() ? " or " : ", ";
      *expected += Quote(choice);
    }
    return absl::InvalidArgumentError(
        fmt::format("{} must be {}, not {}", parameter.name, *expected, Quote(value)));
  }
  values_[parameter.name].push_back(std::move(value));
  return absl::OkStatus();
}

const std::vector<std::string>& Arguments::All(std::string_view name) const {
  static const std::vector<std::string> kNone;
  const auto found = values_.find(name);
  return found == values_.end() ? kNone : found->second;
}

const std::string& Arguments::Bytes(std::string_view name) const {
  static const std::string kEmpty;
  return Has(name) ? All(name).back() : kEmpty;
}

std::optional<std::string> Arguments::Optional(std::string_view name) const {
  return Has(name) ? std::optional(Bytes(name)) : std::nullopt;
}

std::optional<absl::Duration> Arguments::Duration(std::string_view name) const {
  return ParseDuration(Bytes(name), /*may_be_zero=*/true);
}

std::optional<std::uint64_t> Arguments::Unsigned(std::string_view name) const {
  return ParseInteger<std::uint64_t>(Bytes(name));
}

std::optional<std::int64_t> Arguments::Signed(std::string_view name) const {
  return ParseInteger<std::int64_t>(Bytes(name));
}

}  // namespace coppice::cli
