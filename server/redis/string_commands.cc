#include <absl/strings/ascii.h>
#include <fmt/core.h>

#include <array>
#include <cerrno>
#include <cmath>
#include <cstdlib>
#include <optional>
#include <string>

#include "server/redis/command.h"
#include "storage/base/limits.h"

namespace coppice::redis {
namespace {

constexpr std::string_view kTooLong = "ERR string exceeds maximum allowed size (3 MiB)";
constexpr Expiry kKeepExpiry{Expiry::Kind::kKeep};

std::string_view ValueOf(const Entry* entry) { return entry != nullptr ? entry->value() : ""; }

// Of SET and GETEX.
struct SetOptions {
  // False for a syntax error. An option may be repeated, but not meet its opposite.
  bool Parse(std::span<const std::string_view> words, bool of_set) {
    const auto choose = [](std::string_view& choice, std::string_view option) {
      return std::exchange(choice, option).empty();
    };
    for (size_t i = 0; i < words.size(); ++i) {
      constexpr std::array<std::string_view, 9> kNames = {"ex", "px", "exat", "pxat",   "keepttl",
                                                          "nx", "xx", "get",  "persist"};
      const size_t index =
          std::ranges::find_if(kNames, [&](auto name) { return Is(words[i], name); }) -
          kNames.begin();
      if (index == kNames.size() || (index >= 4 && of_set == (index == 8)) ||
          (index < 4 && i + 1 == words.size()))
        return false;
      std::string_view& choice = index == 7 ? get : index == 5 || index == 6 ? condition : timing;
      if (choice != kNames[index] && !choose(choice, kNames[index])) return false;
      if (index < 4) time = words[++i];
    }
    return true;
  }

  // After an error, which it has replied, nothing.
  std::optional<Expiry> ToExpiry(std::string_view command, const Keys& keys,
                                 Replies& replies) const {
    if (!time) return timing == "keepttl" ? kKeepExpiry : Expiry();
    const auto deadline = ParseDeadline(
        command, *time, {timing[0] == 'e' ? 1000 : 1, timing.size() == 4}, true, keys, replies);
    return deadline ? std::optional(ExpiryAt(*deadline)) : std::nullopt;
  }

  std::string_view timing;
  std::optional<std::string_view> time;
  std::string_view condition;
  std::string_view get;
};

void SetWith(const SetOptions& options, Keys& keys, const Words& words, std::string_view value,
             Replies& replies) {
  const std::optional<Expiry> expiry = options.ToExpiry(words[0], keys, replies);
  if (!expiry) return;
  const Entry* old =
      options.get.empty() && options.condition.empty() ? nullptr : keys.Get(words[1]);
  const bool writes = options.condition != (old != nullptr ? "nx" : "xx");
  !options.get.empty() ? replies.ValueOrNull(old) : writes ? replies.Ok() : replies.Null();
  if (writes) keys.Set(words[1], value, *expiry);
}

void Set(Keys& keys, const Words& words, Replies& replies) {
  SetOptions options;
  options.Parse(std::span(words).subspan(3), true)
      ? SetWith(options, keys, words, words[2], replies)
      : replies.Error(kSyntaxError);
}

void SetEx(Keys& keys, const Words& words, Replies& replies) {
  SetWith({Is(words[0], "setex") ? "ex" : "px", words[2]}, keys, words, words[3], replies);
}

void GetSet(Keys& keys, const Words& words, Replies& replies) {
  SetWith({.get = "get"}, keys, words, words[2], replies);
}

void Get(Keys& keys, const Words& words, Replies& replies) {
  replies.ValueOrNull(keys.Get(words[1]));
}

void GetDel(Keys& keys, const Words& words, Replies& replies) {
  Get(keys, words, replies);
  keys.Delete(words[1]);
}

void GetEx(Keys& keys, const Words& words, Replies& replies) {
  SetOptions options;
  if (!options.Parse(std::span(words).subspan(2), false)) return replies.Error(kSyntaxError);
  const Entry* entry = keys.Get(words[1]);
  if (entry == nullptr) return replies.Null();
  const std::optional<Expiry> expiry = options.ToExpiry(words[0], keys, replies);
  if (!expiry) return;
  replies.ValueOrNull(entry);
  if (options.time || (options.timing == "persist" && entry->expires_at() != kNever))
    keys.Expire(words[1], *expiry);
}

void MGet(Keys& keys, const Words& words, Replies& replies) {
  replies.Array(words.size() - 1);
  for (const std::string_view key : std::span(words).subspan(1)) replies.ValueOrNull(keys.Get(key));
}

// Also MSETNX and SETNX.
void MSet(Keys& keys, const Words& words, Replies& replies) {
  if (words.size() % 2 == 0) return ReplyWrongArity(words[0], replies);
  const bool if_absent = !Is(words[0], "mset");
  for (size_t i = 1; if_absent && i < words.size(); i += 2) {
    if (keys.Get(words[i]) != nullptr) return replies.Integer(0);
  }
  for (size_t i = 1; i < words.size(); i += 2) keys.Set(words[i], words[i + 1]);
  if_absent ? replies.Integer(1) : replies.Ok();
}

void Append(Keys& keys, const Words& words, Replies& replies) {
  const std::string_view old = ValueOf(keys.Get(words[1]));
  if (old.size() + words[2].size() > kMaxValueBytes) return replies.Error(kTooLong);
  const std::string value = std::string(old).append(words[2]);
  keys.Set(words[1], value, kKeepExpiry);
  replies.Integer(value.size());
}

void StrLen(Keys& keys, const Words& words, Replies& replies) {
  replies.Integer(ValueOf(keys.Get(words[1])).size());
}

void GetRange(Keys& keys, const Words& words, Replies& replies) {
  int64_t first = 0;
  int64_t last = 0;
  if (!ParseInteger(words[2], first) || !ParseInteger(words[3], last))
    return replies.Error(kNotAnInteger);
  const Entry* entry = keys.Get(words[1]);
  const int64_t size = ValueOf(entry).size();
  if (last < 0 && first < 0 && first > last) return replies.Bulk("");
  first = std::max<int64_t>(first < 0 ? first + size : first, 0);
  last = std::min(std::max<int64_t>(last < 0 ? last + size : last, 0), size - 1);
  first > last ? replies.Bulk("")
               : replies.Bulk(entry->value().substr(first, last - first + 1), *entry);
}

void SetRange(Keys& keys, const Words& words, Replies& replies) {
  int64_t offset = 0;
  if (!ParseInteger(words[2], offset)) return replies.Error(kNotAnInteger);
  if (offset < 0) return replies.Error("ERR offset is out of range");
  const std::string_view old = ValueOf(keys.Get(words[1]));
  if (words[3].empty()) return replies.Integer(old.size());
  if (offset + words[3].size() > kMaxValueBytes) return replies.Error(kTooLong);
  std::string value(old);
  value.resize(std::max(value.size(), offset + words[3].size()));
  keys.Set(words[1], value.replace(offset, words[3].size(), words[3]), kKeepExpiry);
  replies.Integer(value.size());
}

// All four of INCR, INCRBY, DECR and DECRBY.
void Increment(Keys& keys, const Words& words, Replies& replies) {
  int64_t delta = 1;
  if (words.size() > 2 && !ParseInteger(words[2], delta)) return replies.Error(kNotAnInteger);
  const bool down = absl::ascii_tolower(words[0][0]) == 'd';
  if (down && delta == INT64_MIN) return replies.Error("ERR decrement would overflow");
  const Entry* entry = keys.Get(words[1]);
  int64_t number = 0;
  if (entry != nullptr && !ParseInteger(entry->value(), number))
    return replies.Error(kNotAnInteger);
  if (__builtin_add_overflow(number, down ? -delta : delta, &number))
    return replies.Error("ERR increment or decrement would overflow");
  keys.Set(words[1], std::to_string(number), kKeepExpiry);
  replies.Integer(number);
}

std::optional<long double> ParseFloat(std::string_view bytes) {
  if (bytes.empty() || bytes.size() >= 5 << 10 || absl::ascii_isspace(bytes[0]))
    return std::nullopt;
  const std::string text(bytes);
  char* end = nullptr;
  errno = 0;
  const long double number = std::strtold(text.c_str(), &end);
  const bool out_of_range = errno == ERANGE && (std::isinf(number) || number == 0);
  return end != text.data() + text.size() || std::isnan(number) || out_of_range
             ? std::nullopt
             : std::optional(number);
}

void IncrementByFloat(Keys& keys, const Words& words, Replies& replies) {
  const Entry* entry = keys.Get(words[1]);
  const std::optional<long double> number = entry != nullptr ? ParseFloat(entry->value()) : 0;
  const std::optional<long double> delta = ParseFloat(words[2]);
  if (!number || !delta) return replies.Error("ERR value is not a valid float");
  if (!std::isfinite(*number + *delta))
    return replies.Error("ERR increment would produce NaN or Infinity");
  std::array<char, 5 << 10> digits;
  std::string_view text(digits.data(),
                        std::snprintf(digits.data(), digits.size(), "%.17Lf", *number + *delta));
  text = text.substr(0, text.find_last_not_of('0') + 1);
  if (text.ends_with('.')) text.remove_suffix(1);
  if (text == "-0") text = "0";
  keys.Set(words[1], text, kKeepExpiry);
  replies.Bulk(text);
}

}  // namespace

std::span<const Command> StringCommands() {
  using enum Command::Needs;
  static constexpr auto kCommands = std::to_array<Command>({
      {"get", 2, kReading, Get},           {"set", -3, kWriting, Set},
      {"setnx", 3, kWriting, MSet},        {"setex", 4, kWriting, SetEx},
      {"psetex", 4, kWriting, SetEx},      {"getset", 3, kWriting, GetSet},
      {"getdel", 2, kWriting, GetDel},     {"getex", -2, kWriting, GetEx},
      {"mget", -2, kReading, MGet},        {"mset", -3, kWriting, MSet},
      {"msetnx", -3, kWriting, MSet},      {"append", 3, kWriting, Append},
      {"strlen", 2, kReading, StrLen},     {"getrange", 4, kReading, GetRange},
      {"setrange", 4, kWriting, SetRange}, {"incr", 2, kWriting, Increment},
      {"incrby", 3, kWriting, Increment},  {"decr", 2, kWriting, Increment},
      {"decrby", 3, kWriting, Increment},  {"incrbyfloat", 3, kWriting, IncrementByFloat},
  });
  return kCommands;
}

}  // namespace coppice::redis
