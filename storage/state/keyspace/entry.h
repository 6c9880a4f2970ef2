#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>
#include <new>
#include <string_view>

#include "storage/base/types.h"
#include "storage/structures/memory/heap.h"
#include "storage/structures/memory/ref.h"

namespace coppice {

// A key, its value and their revision and expiry time, immutable and in one block:
//
//   count (4) | shape (1) | sizes (1+1 or 2+4) | key | value | revision (1 to 8) | expiry (0 or 8)
//
// `shape` gives the three widths. Most entries are small, and this keeps their overhead near ten
// bytes.
class Entry {
 public:
  // The key and the value must be within the limits.
  static Ref<const Entry> Make(std::string_view key, std::string_view value, Revision revision,
                               Time expires_at = kNever);
  // Null if the system has no memory for it.
  static Ref<const Entry> TryMake(std::string_view key, std::string_view value, Revision revision,
                                  Time expires_at = kNever) {
    try {
      return Make(key, value, revision, expires_at);
    } catch (const std::bad_alloc&) {
      return {};
    }
  }

  std::string_view key() const { return {payload(), key_size()}; }
  std::string_view value() const { return {payload() + key_size(), value_size()}; }
  Revision revision() const;
  Time expires_at() const {
    if ((shape() & kExpires) == 0) return kNever;
    return Time(Duration(Load<int64_t>(trailer() + revision_bytes())));
  }
  bool IsLiveAt(Time clock) const { return clock < expires_at(); }

  // Enough for a small entry.
  void Prefetch() const {
    __builtin_prefetch(this);
    __builtin_prefetch(reinterpret_cast<const char*>(this) + 64);
  }

  void Retain() const { references_.Increment(); }
  void Release() const {
    if (references_.Decrement()) heap::Free(this, block_bytes());
  }

 private:
  static constexpr uint8_t kRevisionBytesLessOne = 0b00111;
  static constexpr uint8_t kWideSizes = 0b01000;
  static constexpr uint8_t kExpires = 0b10000;

  Entry() = default;

  template <class T>
  static T Load(const char* bytes) {
    T value;
    std::memcpy(&value, bytes, sizeof value);
    return value;
  }

  const char* header() const { return reinterpret_cast<const char*>(this + 1); }
  uint8_t shape() const { return Load<uint8_t>(header()); }
  bool wide() const { return (shape() & kWideSizes) != 0; }
  size_t key_size() const {
    return wide() ? Load<uint16_t>(header() + 1) : Load<uint8_t>(header() + 1);
  }
  size_t value_size() const {
    return wide() ? Load<uint32_t>(header() + 3) : Load<uint8_t>(header() + 2);
  }
  const char* payload() const { return header() + (wide() ? 7 : 3); }
  const char* trailer() const { return payload() + key_size() + value_size(); }
  size_t revision_bytes() const { return (shape() & kRevisionBytesLessOne) + 1; }
  size_t block_bytes() const {
    return trailer() - reinterpret_cast<const char*>(this) + revision_bytes() +
           ((shape() & kExpires) != 0 ? sizeof(int64_t) : 0);
  }

  RefCount references_;
};

using EntryRef = Ref<const Entry>;

}  // namespace coppice
