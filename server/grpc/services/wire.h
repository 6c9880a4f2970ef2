// Protocol Buffers' wire format, for the few messages that are so frequent that they are read or
// written without being built.
//
// A field is a tag, and then either a varint or, for a "delimited" field, a size and so many bytes:
// a string or a nested message. Field numbers here must be below 16, so that a tag is one byte.
// Each function that writes returns the end of what it has written.
#pragma once

#include <google/protobuf/io/coded_stream.h>

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string_view>

namespace coppice::server::wire {

using google::protobuf::io::CodedOutputStream;

inline constexpr size_t kTagBytes = 1;

// A tag is the field's number above three bits for its type.
enum class FieldType : uint8_t { kVarint = 0, kDelimited = 2 };
constexpr uint8_t Tag(int field, FieldType type) { return (field << 3) | static_cast<int>(type); }

// The size of a varint field whose value is below 128, such as a bool or an enum.
inline constexpr size_t kSmallVarintFieldSize = kTagBytes + 1;

inline size_t VarintFieldSize(uint64_t number) {
  return kTagBytes + CodedOutputStream::VarintSize64(number);
}

inline size_t DelimitedFieldSize(size_t contents_size) {
  return kTagBytes + CodedOutputStream::VarintSize64(contents_size) + contents_size;
}

inline uint8_t* WriteVarintField(int field, uint64_t number, uint8_t* out) {
  *out = Tag(field, FieldType::kVarint);
  return CodedOutputStream::WriteVarint64ToArray(number, out + kTagBytes);
}

// Writes the tag and the size. The caller writes the contents next.
inline uint8_t* BeginDelimitedField(int field, size_t contents_size, uint8_t* out) {
  *out = Tag(field, FieldType::kDelimited);
  return CodedOutputStream::WriteVarint64ToArray(contents_size, out + kTagBytes);
}

// `bytes.data()` must not be null, even if there are no bytes, because it goes to memcpy.
inline uint8_t* WriteBytesField(int field, std::string_view bytes, uint8_t* out) {
  out = BeginDelimitedField(field, bytes.size(), out);
  return CodedOutputStream::WriteRawToArray(bytes.data(), bytes.size(), out);
}

// If `in` begins with the whole of this delimited field, takes it off and returns its contents.
// Otherwise it leaves `in` as it is.
inline std::optional<std::string_view> TakeDelimitedField(int field, std::string_view& in) {
  // Each byte of a varint has seven bits of the number, the lowest first, and one bit that says
  // whether another byte follows.
  constexpr int kBitsPerByte = 7;
  constexpr uint8_t kNumberBits = 0x7F;
  constexpr uint8_t kContinuationBit = 0x80;
  // No request is longer than a varint of four bytes can say.
  constexpr size_t kMaxHeaderBytes = kTagBytes + 4;

  if (in.empty() || static_cast<uint8_t>(in[0]) != Tag(field, FieldType::kDelimited)) {
    return std::nullopt;
  }

  // Most fields are short enough for a size of one byte.
  constexpr size_t kShortHeaderBytes = kTagBytes + 1;
  if (in.size() >= kShortHeaderBytes) {
    const auto short_size = static_cast<uint8_t>(in[kTagBytes]);
    if (short_size <= kNumberBits && short_size <= in.size() - kShortHeaderBytes) {
      const std::string_view contents(in.data() + kShortHeaderBytes, short_size);
      in.remove_prefix(kShortHeaderBytes + short_size);
      return contents;
    }
  }

  size_t size = 0;
  for (size_t i = kTagBytes; i < in.size() && i < kMaxHeaderBytes; ++i) {
    const auto byte = static_cast<uint8_t>(in[i]);
    size |= static_cast<size_t>(byte & kNumberBits) << (kBitsPerByte * (i - kTagBytes));
    if ((byte & kContinuationBit) != 0) continue;

    const size_t header_bytes = i + 1;
    if (size > in.size() - header_bytes) return std::nullopt;
    const std::string_view contents(in.data() + header_bytes, size);
    in.remove_prefix(header_bytes + size);
    return contents;
  }
  return std::nullopt;
}

}  // namespace coppice::server::wire
