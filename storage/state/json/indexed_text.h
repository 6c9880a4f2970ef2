// A copy of a JSON text, with padding after it and two bits for each of its bytes. One pass of
// vector instructions, chosen at run time, sets the bits. They let JsonScanner find the end of a
// string or a number sooner than a look at the bytes would, which matters because
// each token has to wait for the end of the one before.
//
//   text           {"a":12,"b":"x\n"}
//   string stops   .1.1....1.1.1.1.1.     quotes, backslashes and control characters
//   digits         .....11...........
//
// It keeps its buffers from one text to the next, and is for one thread at a time.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string_view>
#include <vector>

namespace coppice {

class IndexedText {
 public:
  // This many zero bytes follow the text. No token has a zero byte, so a scan stops at the first of
  // them without a check for the end. The copy costs less than those checks would.
  static constexpr size_t kPaddingBytes = 32;

  void Load(std::string_view text);

  const char* begin() const { return bytes_.data(); }
  const char* end() const { return bytes_.data() + size_; }
  bool is_ascii() const { return is_ascii_; }

  // Bit i % 8 of byte i / 8 is about byte i of the text. The first zero of the padding has its bits
  // too, and a word may be read from the byte that holds them.
  const uint8_t* string_stops() const { return string_stops_.data(); }
  const uint8_t* digits() const { return digits_.data(); }

 private:
  std::vector<char> bytes_;
  std::vector<uint8_t> string_stops_;
  std::vector<uint8_t> digits_;
  size_t size_ = 0;
  bool is_ascii_ = true;
};

}  // namespace coppice
