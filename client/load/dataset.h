// The keys and values that a load writes, and expects to read back.
#pragma once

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
    size_t left = value_bytes;
    while (left >= sizeof word) {
      std::memcpy(out, &word, sizeof word);
      out += sizeof word;
      left -= sizeof word;
      word = NextWord(word);
    }
    std::memcpy(out, &word, left);
  }

  [[nodiscard]] bool IsValue(uint64_t number, std::string_view value) const {
    if (value.size() != value_bytes) return false;
    uint64_t word = FirstWord(number);
    while (value.size() >= sizeof word) {
      if (std::memcmp(value.data(), &word, sizeof word) != 0) return false;
      value.remove_prefix(sizeof word);
      word = NextWord(word);
    }
    return value.empty() || std::memcmp(value.data(), &word, value.size()) == 0;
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
  // Multiplying by an odd number maps distinct words to distinct words.
  [[nodiscard]] uint64_t FirstWord(uint64_t number) const {
    return (number + 1 + edition * 0xbf58476d1ce4e5b9) * 0x9e3779b97f4a7c15;
  }

  // Knuth's MMIX generator.
  static uint64_t NextWord(uint64_t word) {
    return word * 6364136223846793005 + 1442695040888963407;
  }
};

}  // namespace coppice::load
