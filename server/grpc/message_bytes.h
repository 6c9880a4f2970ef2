// The bytes of one request or answer, their charge against --buffer-memory, and the prefix that
// frames them on the wire.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <new>
#include <string_view>

#include "server/net/buffer_memory.h"

namespace coppice::server {

// On the wire, a message follows one byte that says whether it is compressed, and four that give
// its size, the most significant first.
inline constexpr size_t kPrefixBytes = 5;

struct MessagePrefix {
  bool is_compressed = false;
  size_t message_size = 0;
};

// `bytes` must have at least kPrefixBytes.
inline MessagePrefix ReadMessagePrefix(std::string_view bytes) {
  MessagePrefix prefix{.is_compressed = bytes[0] != 0};
  for (const unsigned char byte : bytes.substr(1, kPrefixBytes - 1)) {
    prefix.message_size = (prefix.message_size << 8) | byte;
  }
  return prefix;
}

// Writes kPrefixBytes.
inline void WriteMessagePrefix(MessagePrefix prefix, uint8_t* out) {
  out[0] = prefix.is_compressed ? 1 : 0;
  out[1] = static_cast<uint8_t>(prefix.message_size >> 24);
  out[2] = static_cast<uint8_t>(prefix.message_size >> 16);
  out[3] = static_cast<uint8_t>(prefix.message_size >> 8);
  out[4] = static_cast<uint8_t>(prefix.message_size);
}

// A request is charged both for its bytes and for the message that they will be parsed into.
inline size_t ChargeForRequest(size_t request_bytes) { return 2 * request_bytes; }

struct MessageBytes {
  explicit MessageBytes(BufferAccount& account) : memory(account) {}

  // Replaces the bytes with uninitialized ones. Returns false if the system has no memory for them.
  // It leaves `memory` as it is: the caller does the charging.
  [[nodiscard]] bool TryAllocate(size_t new_size) {
    data.reset(new (std::nothrow) char[new_size]);
    size = data != nullptr ? new_size : 0;
    return data != nullptr;
  }

  std::string_view view() const { return {data.get(), size}; }

  std::unique_ptr<char[]> data;
  size_t size = 0;
  Reservation memory;
};

}  // namespace coppice::server
