// For the few responses that are so frequent that they are encoded without building a message.
#pragma once

#include <google/protobuf/io/coded_stream.h>

#include <cstddef>
#include <cstdint>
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

}  // namespace coppice::server
