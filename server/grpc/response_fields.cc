#include "server/grpc/response_fields.h"

#include <fmt/core.h>

#include <cstdint>

namespace coppice::server {
namespace {

// By default, clients refuse trailers of more than 8 KiB.
constexpr size_t kMaxStatusMessageBytes = 7000;

bool IsUtf8Continuation(unsigned char byte) { return (byte & 0xC0) == 0x80; }

// Encodes a message as grpc-message requires. A long one is cut short between two characters.
std::string PercentEncoded(std::string_view message) {
  std::string encoded;
  for (const unsigned char byte : message) {
    if (encoded.size() >= kMaxStatusMessageBytes && !IsUtf8Continuation(byte)) break;

    const bool is_printable = byte >= ' ' && byte <= '~';
    if (is_printable && byte != '%') {
      encoded += static_cast<char>(byte);
    } else {
      encoded += fmt::format("%{:02X}", byte);
    }
  }

  // A field's value must not begin or end with a space.
  if (encoded.starts_with(' ')) encoded.replace(0, 1, "%20");
  if (encoded.ends_with(' ')) encoded.replace(encoded.size() - 1, 1, "%20");
  return encoded;
}

// nghttp2's fields are not const, although it only reads them.
uint8_t* AsFieldBytes(std::string_view text) {
  return reinterpret_cast<uint8_t*>(const_cast<char*>(text.data()));
}

}  // namespace

void ResponseFields::Add(std::string_view name, std::string_view value) {
  fields_.push_back({.name = AsFieldBytes(name),
                     .value = AsFieldBytes(value),
                     .namelen = name.size(),
                     .valuelen = value.size(),
                     .flags = NGHTTP2_NV_FLAG_NONE});
}

void ResponseFields::AddResponseHead() {
  Add(":status", "200");
  Add("content-type", "application/grpc");
  Add("grpc-accept-encoding", "identity,deflate,gzip");
}

void ResponseFields::AddStatus(const absl::Status& status) {
  // Abseil's status codes have the same numbers as gRPC's.
  status_code_ = std::to_string(status.raw_code());
  status_message_ = PercentEncoded({status.message().data(), status.message().size()});

  Add("grpc-status", status_code_);
  if (!status_message_.empty()) Add("grpc-message", status_message_);
}

}  // namespace coppice::server
