#include "storage/state/json/indexed_text.h"

#include <algorithm>
#include <climits>

// Highway includes this file again for each instruction set.
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "storage/state/json/indexed_text.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace coppice::HWY_NAMESPACE {

// Sets the bits for the padded text and the zero after it. Returns whether the text is ASCII.
bool IndexJsonBytes(const uint8_t* text, size_t size, uint8_t* string_stops, uint8_t* digits) {
#if HWY_TARGET == HWY_SCALAR
  // A vector has only one byte here, so it does not give a whole byte of bits.
  std::fill_n(string_stops, size / CHAR_BIT + 1, 0);
  std::fill_n(digits, size / CHAR_BIT + 1, 0);
  for (size_t i = 0; i <= size; ++i) {
    const uint8_t byte = text[i];
    const uint8_t bit = 1 << (i % CHAR_BIT);
    if (byte == '"' || byte == '\\' || byte < ' ') string_stops[i / CHAR_BIT] |= bit;
    if (byte >= '0' && byte <= '9') digits[i / CHAR_BIT] |= bit;
  }
  return std::all_of(text, text + size, [](uint8_t byte) { return byte < 0x80; });
#else
  namespace hn = hwy::HWY_NAMESPACE;
  const hn::CappedTag<uint8_t, IndexedText::kPaddingBytes> tag;
  const auto at_most = [&](auto bytes, uint8_t greatest) HWY_ATTR {
    return hn::Eq(hn::Min(bytes, hn::Set(tag, greatest)), bytes);
  };

  auto any_byte = hn::Zero(tag);
  for (size_t i = 0; i <= size; i += hn::Lanes(tag)) {
    const auto bytes = hn::LoadU(tag, text + i);
    any_byte = hn::Or(any_byte, bytes);

    // Flipping one bit swaps the quote (0x22) with the space (0x20), and leaves each control
    // character below 0x20. One comparison then finds both quotes and control characters.
    const auto quote_or_control = at_most(hn::Xor(bytes, hn::Set(tag, '"' ^ ' ')), ' ');
    const auto backslash = hn::Eq(bytes, hn::Set(tag, '\\'));
    hn::StoreMaskBits(tag, hn::Or(quote_or_control, backslash), string_stops + i / CHAR_BIT);

    // The subtraction wraps around, so the bytes below '0' become large too.
    hn::StoreMaskBits(tag, at_most(hn::Sub(bytes, hn::Set(tag, '0')), 9), digits + i / CHAR_BIT);
  }
  return hn::AllTrue(tag, at_most(any_byte, 0x7F));
#endif
}

}  // namespace coppice::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace coppice {

HWY_EXPORT(IndexJsonBytes);

void IndexedText::Load(std::string_view text) {
  const size_t padded_size = text.size() + kPaddingBytes;
  if (bytes_.size() < padded_size) {
    // The bytes grow last, so that a failure leaves them no larger than the bits.
    string_stops_.resize(padded_size / CHAR_BIT + sizeof(uint64_t));
    digits_.resize(string_stops_.size());
    bytes_.resize(padded_size);
  }
  size_ = text.copy(bytes_.data(), text.size());
  std::fill_n(&bytes_[size_], kPaddingBytes, '\0');
  is_ascii_ = HWY_DYNAMIC_DISPATCH(IndexJsonBytes)(reinterpret_cast<const uint8_t*>(bytes_.data()),
                                                   size_, string_stops_.data(), digits_.data());
}

}  // namespace coppice
#endif
