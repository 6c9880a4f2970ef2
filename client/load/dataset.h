// The keys and values that a load writes, and expects to read back.
#pragma once

#include <climits>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <string>
#include <string_view>

namespace coppice::load {

// Numbered keys, each with one right value. Both are computed from the number, so checking a reply
// takes no table and no cache miss. A key is its number in decimal, padded with zeros. A value
// looks random, so that nobody gains by compressing it; from 8 bytes on, no two keys share one.
struct Dataset {
  uint64_t keys = 1'000'000;
  size_t key_bytes = 16;
  size_t value_bytes = 100;
  // Another edition gives the same keys other values.
  uint64_t edition = 0;

  // Writes `key_bytes` bytes, which must be enough for the number.
  void WriteKey(uint64_t number, char* out) const {
    std::memset(out, '0', key_bytes);
    char* digit = out + key_bytes;
    while (number != 0) {
      --digit;
      *digit = static_cast<char>('0' + number % 10);
      number /= 10;
    }
  }

  // Writes `value_bytes` bytes.
  void WriteValue(uint64_t number, char* out) const {
    uint64_t word = FirstWord(number);
    const uint64_t step = StepAfter(word);
    const char* const end = out + value_bytes;
    for (; end - out >= kWordBytes; out += kWordBytes) {
      std::memcpy(out, &word, kWordBytes);
      word += step;
    }
    for (; out != end; ++out) {
      *out = static_cast<char>(word);
      word >>= CHAR_BIT;
    }
  }

  [[nodiscard]] bool IsValue(uint64_t number, std::string_view value) const {
    if (value.size() != value_bytes) return false;
    uint64_t word = FirstWord(number);
    const uint64_t step = StepAfter(word);
    uint64_t differences = 0;
    for (; value.size() >= kWordBytes; value.remove_prefix(kWordBytes)) {
      uint64_t given = 0;
      std::memcpy(&given, value.data(), kWordBytes);
      differences |= given ^ word;
      word += step;
    }
    for (const char given : value) {
      differences |= static_cast<uint8_t>(given ^ word);
      word >>= CHAR_BIT;
    }
    return differences == 0;
  }

  [[nodiscard]] std::string Key(uint64_t number) const {
    std::string key(key_bytes, '\0');
    WriteKey(number, key.data());
    return key;
  }

  [[nodiscard]] std::string Value(uint64_t number) const {
    std::string value(value_bytes, '\0');
    WriteValue(number, value.data());
    return value;
  }

 private:
  static constexpr int kWordBytes = sizeof(uint64_t);

  // Multiplying by an odd number maps distinct words to distinct words.
  [[nodiscard]] uint64_t FirstWord(uint64_t number) const {
    return (number + 1 + edition * 0xbf58476d1ce4e5b9) * 0x9e3779b97f4a7c15;
  }

  // What is added to each word of a value to give the next. A sum takes one cycle, and a general
  // compressor finds no pattern in it.
  static uint64_t StepAfter(uint64_t first_word) {
    return (first_word ^ (first_word >> 32)) * 0x94d049bb133111eb;
  }
};

}  // namespace coppice::load
