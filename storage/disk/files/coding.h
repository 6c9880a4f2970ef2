// Numbers and strings inside a frame: numbers in LEB128, and a string after its length.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

namespace coppice {

inline void PutNumber(std::string& out, uint64_t number) {
  for (; number >= 0x80; number >>= 7) out += static_cast<char>(number | 0x80);
  out += static_cast<char>(number);
}

inline void PutBytes(std::string& out, std::string_view bytes) {
  PutNumber(out, bytes.size());
  out += bytes;
}

// After its first failure it returns zeros and empty strings, so check ok() once a record.
class Decoder {
 public:
  explicit Decoder(std::string_view bytes) : rest_(bytes) {}

  bool ok() const { return ok_; }
  bool done() const { return rest_.empty(); }

  void Require(bool condition) {
    if (condition) return;
    ok_ = false;
    rest_ = {};
  }

  uint64_t Number() {
    uint64_t number = 0;
    for (int shift = 0; shift < 64 && !rest_.empty(); shift += 7) {
      const auto byte = static_cast<uint8_t>(rest_.front());
      rest_.remove_prefix(1);
      number |= uint64_t{byte & 0x7FU} << shift;
      if (byte < 0x80) return number;
    }
    Require(false);
    return 0;
  }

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
