#include "storage/state/json/shape.h"

#include <bit>
#include <charconv>
#include <cstdint>
#include <cstring>
#include <utility>

namespace coppice {
namespace {

static_assert(std::endian::native == std::endian::little);

// So that an integer fits in 64 bits.
constexpr ptrdiff_t kLongestNumber = 18;

uint64_t WordAt(const char* bytes) {
  uint64_t word = 0;
  std::memcpy(&word, bytes, sizeof word);
  return word;
}

constexpr uint64_t Repeated(uint8_t byte) { return uint64_t{0x0101010101010101} * byte; }

// `mark` sets the top bit of each byte to stop at. It may be wrong about those after the first.
const char* SkipUntil(const char* next, const auto& mark) {
  for (;; next += sizeof(uint64_t)) {
    const uint64_t marks = mark(WordAt(next)) & Repeated(0x80);
    if (marks != 0) return next + std::countr_zero(marks) / 8;
  }
}

const char* SkipDigits(const char* next) {
  return SkipUntil(next, [](uint64_t word) {
    return word | (word - Repeated('0')) | (word + Repeated(0x7f - '9'));
  });
}

// These two take an opening quote or the start of a value, and return its end, or null.
const char* SkipPlainString(const char* quote) {
  const char* end = SkipUntil(quote + 1, [](uint64_t word) {
    return word | (word - Repeated(' ')) | ((word ^ Repeated('"')) - Repeated(1)) |
           ((word ^ Repeated('\\')) - Repeated(1));
  });
  return *end == '"' ? end + 1 : nullptr;
}

[[gnu::always_inline]] inline const char* SkipPlainValue(const char* start) {
  if (*start == '"') return SkipPlainString(start);
  const char* digits = start + (*start == '-');
  const char* end = SkipDigits(digits);
  if (end == digits) {
    for (const std::string_view word : {"true", "false", "null"}) {
      if (std::memcmp(start, word.data(), word.size()) == 0) return start + word.size();
    }
    return nullptr;
  }
  if (*digits == '0' && end - digits > 1) return nullptr;
  if (*end == '.' && SkipDigits(end + 1) > end + 1) end = SkipDigits(end + 1);
  return end - digits > kLongestNumber ? nullptr : end;
}

// `part` is not empty and has no zero byte, so nothing past the padding is read.
bool BeginsWith(const char* text, std::string_view part) {
  size_t i = 0;
  for (; part.size() - i > sizeof(uint64_t); i += sizeof(uint64_t)) {
    if (WordAt(text + i) != WordAt(part.data() + i)) return false;
  }
  return (WordAt(text + i) ^ WordAt(part.data() + i)) << (64 - 8 * (part.size() - i)) == 0;
}

}  // namespace

void JsonShape::Learn(std::string_view text) {
  constexpr std::string_view kBetween = " \t\n\r:,";
  members_.clear();
  ending_ = {};
  learned_.assign(text).append(kPadding, '\0');
  const auto skip_between = [&](const char* next) {
    while (kBetween.find(*next) != kBetween.npos) ++next;
    return next;
  };
  const char* last_end = learned_.data();
  const char* next = skip_between(last_end);
  if (*next != '{') return;
  for (next = skip_between(next + 1); *next == '"'; next = skip_between(last_end)) {
    const char* name_end = SkipPlainString(next);
    if (name_end == nullptr) return;
    const char* value = skip_between(name_end);
    members_.push_back({{last_end, value}, {next + 1, name_end - 1}});
    last_end = SkipPlainValue(value);
    if (last_end == nullptr) return;
  }
  if (*next == '}') ending_ = {last_end, std::as_const(learned_).data() + text.size()};
}

bool JsonShape::Match(std::string_view text) {
  if (ending_.empty()) return false;
  const char* next = text.data();
  for (Member& member : members_) {
    if (!BeginsWith(next, member.before)) return false;
    const char* value = next + member.before.size();
    next = SkipPlainValue(value);
    if (next == nullptr) return false;
    member.value = {value, next};
  }
  return BeginsWith(next, ending_) && next + ending_.size() == text.data() + text.size();
}

Value JsonShape::Get(std::string_view name) const {
  for (const Member& member : members_) {
    if (member.name != name) continue;
    const std::string_view source = member.value;
    if (source[0] == '"') return Value::Text(source.substr(1, source.size() - 2));
    if (source[0] == 'n') return {};
    if (source[0] == 't' || source[0] == 'f') return Value::Integer(source[0] == 't' ? 1 : 0);
    const char* end = source.data() + source.size();
    int64_t integer = 0;
    if (std::from_chars(source.data(), end, integer).ptr == end) return Value::Integer(integer);
    double real = 0;
    std::from_chars(source.data(), end, real);
    return Value::Real(real);
  }
  return {};
}

}  // namespace coppice
