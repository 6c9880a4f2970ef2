#include "storage/state/json/shape.h"

#include <bit>
#include <charconv>
#include <climits>
#include <cstdint>
#include <cstring>

namespace coppice {
namespace {

// Text is scanned a word at a time, and the word's lowest byte must be the one that comes first.
static_assert(std::endian::native == std::endian::little);
constexpr size_t kWordBytes = sizeof(uint64_t);

// The longest plain number, without its sign. Any integer of this length fits in 64 bits.
constexpr ptrdiff_t kMaxPlainNumberBytes = 18;

uint64_t WordAt(const char* bytes) {
  uint64_t word = 0;
  std::memcpy(&word, bytes, sizeof word);
  return word;
}

constexpr uint64_t InEveryByte(uint8_t byte) { return uint64_t{0x0101010101010101} * byte; }

// These functions mark some of a word's bytes by setting their top bits. The other bits mean
// nothing. They are right only up to the first byte that is marked or is not ASCII, since a carry
// or a borrow from that byte can reach the later ones.
constexpr uint64_t MarkNonAscii(uint64_t word) { return word; }
constexpr uint64_t MarkBelow(uint64_t word, uint8_t least) { return word - InEveryByte(least); }
constexpr uint64_t MarkAbove(uint64_t word, uint8_t greatest) {
  return word + InEveryByte(0x7F - greatest);
}
constexpr uint64_t MarkEqual(uint64_t word, uint8_t byte) {
  return MarkBelow(word ^ InEveryByte(byte), 1);
}

// Returns the first byte from `next` on that `mark` marks. It must mark a zero byte, so that the
// search ends at the padding at the latest.
const char* FindMarked(const char* next, const auto& mark) {
  constexpr uint64_t kTopBits = InEveryByte(0x80);
  while (true) {
    const uint64_t marks = mark(WordAt(next)) & kTopBits;
    if (marks != 0) return next + std::countr_zero(marks) / CHAR_BIT;
    next += kWordBytes;
  }
}

const char* FindNonDigit(const char* next) {
  return FindMarked(next, [](uint64_t word) {
    return MarkNonAscii(word) | MarkBelow(word, '0') | MarkAbove(word, '9');
  });
}

// Returns the end of the string that opens at `quote`, or null if the string is not plain.
const char* SkipPlainString(const char* quote) {
  const char* stop = FindMarked(quote + 1, [](uint64_t word) {
    return MarkNonAscii(word) | MarkBelow(word, ' ') | MarkEqual(word, '"') | MarkEqual(word, '\\');
  });
  return *stop == '"' ? stop + 1 : nullptr;
}

// Returns the end of the true, false or null at `start`, or null if none of them is there.
[[gnu::always_inline]] inline const char* SkipKeyword(const char* start) {
  for (const std::string_view keyword : {"true", "false", "null"}) {
    if (std::memcmp(start, keyword.data(), keyword.size()) == 0) return start + keyword.size();
  }
  return nullptr;
}

// Returns the end of the plain value at `start`, or null if there is none. It stops before an
// exponent, which then fails to match what should follow the value.
[[gnu::always_inline]] inline const char* SkipPlainValue(const char* start) {
  if (*start == '"') return SkipPlainString(start);

  const char* digits = *start == '-' ? start + 1 : start;
  const char* end = FindNonDigit(digits);
  if (end == digits) return SkipKeyword(start);

  const bool has_leading_zero = *digits == '0' && end - digits > 1;
  if (has_leading_zero) return nullptr;

  if (*end == '.') {
    const char* fraction = end + 1;
    const char* fraction_end = FindNonDigit(fraction);
    if (fraction_end > fraction) end = fraction_end;
  }
  return end - digits > kMaxPlainNumberBytes ? nullptr : end;
}

// Skips the spaces, colons and commas between the names and values of a valid object.
const char* SkipSeparators(const char* next) {
  constexpr std::string_view kSeparators = " \t\n\r:,";
  while (kSeparators.find(*next) != kSeparators.npos) ++next;
  return next;
}

// Both arguments must be followed by padding. `part` must not be empty or have a zero byte, so that
// a mismatch is found before anything past the text's padding is read.
bool BeginsWith(const char* text, std::string_view part) {
  size_t offset = 0;
  while (part.size() - offset > kWordBytes) {
    if (WordAt(text + offset) != WordAt(part.data() + offset)) return false;
    offset += kWordBytes;
  }

  // The last word may reach past the end of `part`. The shift drops those bytes.
  const uint64_t difference = WordAt(text + offset) ^ WordAt(part.data() + offset);
  const size_t excess_bytes = kWordBytes - (part.size() - offset);
  return (difference << (CHAR_BIT * excess_bytes)) == 0;
}

// `source` must be a whole value that SkipPlainValue has accepted.
Value ParsePlainValue(std::string_view source) {
  const char first = source.front();
  if (first == '"') return Value::Text(source.substr(1, source.size() - 2));
  if (first == 'n') return {};
  if (first == 't') return Value::Integer(1);
  if (first == 'f') return Value::Integer(0);

  const char* end = source.data() + source.size();
  int64_t integer = 0;
  const char* integer_end = std::from_chars(source.data(), end, integer).ptr;
  if (integer_end == end) return Value::Integer(integer);

  double real = 0;
  std::from_chars(source.data(), end, real);
  return Value::Real(real);
}

}  // namespace

void JsonShape::Learn(std::string_view text) {
  // `ending_` is set last, so that every early return leaves no shape.
  members_.clear();
  ending_ = {};
  learned_.assign(text);
  learned_.append(kPadding, '\0');

  const char* const start = learned_.data();
  const char* brace = SkipSeparators(start);
  if (*brace != '{') return;

  const char* previous_value_end = start;
  const char* next = SkipSeparators(brace + 1);
  while (*next == '"') {
    const char* name_end = SkipPlainString(next);
    if (name_end == nullptr) return;
    const char* value = SkipSeparators(name_end);
    members_.push_back({.before = {previous_value_end, value}, .name = {next + 1, name_end - 1}});

    previous_value_end = SkipPlainValue(value);
    if (previous_value_end == nullptr) return;
    next = SkipSeparators(previous_value_end);
  }
  if (*next == '}') ending_ = {previous_value_end, start + text.size()};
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
    if (member.name == name) return ParsePlainValue(member.value);
  }
  return {};
}

}  // namespace coppice
