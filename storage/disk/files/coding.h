// The two basic types in a frame's payload: a number, in unsigned LEB128, and bytes, which follow
// their count.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

namespace coppice {

// Each byte holds seven bits of the number, the lowest first. Its high bit says that more follow.
namespace leb128 {
inline constexpr int kBitsPerByte = 7;
inline constexpr unsigned kValueMask = 0x7F;
inline constexpr unsigned kMoreFollows = 0x80;
inline constexpr int kMaxBits = 64;
}  // namespace leb128

inline void PutNumber(std::string& out, uint64_t number) {
  while (number > leb128::kValueMask) {
    out += static_cast<char>(number | leb128::kMoreFollows);
    number >>= leb128::kBitsPerByte;
  }
  out += static_cast<char>(number);
}

inline void PutBytes(std::string& out, std::string_view bytes) {
  PutNumber(out, bytes.size());
  out += bytes;
}

// Reads fields in order from bytes that may be malformed. After its first failure it is done, and
// returns only zeros and empty strings, so it is enough to check ok() once for each record.
class Decoder {
 public:
  explicit Decoder(std::string_view bytes) : rest_(bytes) {}

  bool ok() const { return ok_; }
  bool done() const { return rest_.empty(); }

  // Marks the input as malformed.
  void Fail() {
    ok_ = false;
    rest_ = {};
  }

  void Require(bool condition) {
    if (!condition) Fail();
  }

  uint64_t Number() {
    uint64_t number = 0;
    for (int shift = 0; shift < leb128::kMaxBits && !rest_.empty(); shift += leb128::kBitsPerByte) {
      const auto byte = static_cast<uint8_t>(rest_.front());
      rest_.remove_prefix(1);
      number |= uint64_t{byte & leb128::kValueMask} << shift;
      if ((byte & leb128::kMoreFollows) == 0) return number;
    }
    Fail();
    return 0;
  }

  // The result points into the input. It fails if there are more than `max_size` bytes.
  std::string_view Bytes(size_t max_size) {
    const uint64_t size = Number();
    Require(size <= max_size && size <= rest_.size());
    const std::string_view bytes = rest_.substr(0, size);
    rest_.remove_prefix(bytes.size());
    return bytes;
  }

 private:
  std::string_view rest_;
  bool ok_ = true;
};

}  // namespace coppice
