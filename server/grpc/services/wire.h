// For the few messages that are so frequent that they are read or written without being built.
#pragma once

#include <google/protobuf/io/coded_stream.h>

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string_view>

namespace coppice::server {

using Wire = google::protobuf::io::CodedOutputStream;

// Every field here is below 16, so its tag is one byte.
constexpr uint8_t VarintTag(int field) { return field << 3; }
constexpr uint8_t NestedTag(int field) { return field << 3 | 2; }

inline size_t NestedSize(size_t contents) { return 1 + Wire::VarintSize64(contents) + contents; }

inline uint8_t* BeginNested(int field, size_t contents, uint8_t* out) {
  *out++ = NestedTag(field);
  return Wire::WriteVarint64ToArray(contents, out);
}

inline uint8_t* WriteBytes(int field, std::string_view bytes, uint8_t* out) {
  return Wire::WriteRawToArray(bytes.data(), bytes.size(), BeginNested(field, bytes.size(), out));
}

inline uint8_t* WriteVarint(int field, uint64_t number, uint8_t* out) {
  *out = VarintTag(field);
  return Wire::WriteVarint64ToArray(number, out + 1);
}

// If `in` begins with the whole of this length-delimited field, takes it off and returns its
// contents.
inline std::optional<std::string_view> TakeBytes(int field, std::string_view& in) {
  if (in.empty() || static_cast<uint8_t>(in[0]) != NestedTag(field)) return std::nullopt;
  size_t size = 0;
  // No request is longer than four bytes can say.
  for (size_t i = 1; i < in.size() && i <= 4; ++i) {
    const auto byte = static_cast<uint8_t>(in[i]);
    size |= size_t{byte & 0x7FU} << 7 * (i - 1);
    if (byte >= 0x80) continue;
    if (size >= in.size() - i) break;
    const std::string_view contents(in.data() + i + 1, size);
    in.remove_prefix(i + 1 + size);
    return contents;
  }
  return std::nullopt;
}

}  // namespace coppice::server
