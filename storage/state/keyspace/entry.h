// An entry is a key, its value, and their revision and expiry time. It is immutable and reference
// counted, so any thread may read it. All of it is in one block, with these sizes in bytes:
//
//   references (4) | layout (1) | key size (1 or 2) | value size (1 or 4) | key | value |
//   revision (1 to 8, little-endian) | expiry time (0 or 8)
//
// The layout byte says which of the widths apply. Most entries are small, and this keeps their
// overhead near ten bytes.
//
// The watch history may hold an entry too. Once nothing else does, the entry no longer counts as
// data in heap::LiveBytes, since the history has a limit of its own.
#pragma once

#include <atomic>
#include <bit>
#include <climits>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <new>
#include <string_view>

#include "scheduler/cache_line.h"
#include "storage/base/types.h"
#include "storage/structures/memory/heap.h"
#include "storage/structures/memory/ref.h"

namespace coppice {

class Entry {
 public:
  // The most that an entry takes beside its key and value, with the rounding of a small block.
  static constexpr size_t kMaxOverheadBytes = 34;

  // The key and the value must be within kMaxKeyBytes and kMaxValueBytes.
  static Ref<const Entry> Make(std::string_view key, std::string_view value, Revision revision,
                               Time expires_at = kNever);
  // Like Make, but returns null if the system has no memory for the entry.
  static Ref<const Entry> TryMake(std::string_view key, std::string_view value, Revision revision,
                                  Time expires_at = kNever) {
    try {
      return Make(key, value, revision, expires_at);
    } catch (const std::bad_alloc&) {
      return {};
    }
  }

  // Makes an entry before its revision is known, with room for any up to `latest`.
  static Ref<Entry> Prepare(std::string_view key, std::string_view value, Revision latest);
  // Sets the revision of a prepared entry, which no other thread may have yet.
  void set_revision(Revision revision) { StoreRevision(const_cast<char*>(trailer()), revision); }

  std::string_view key() const { return {payload(), key_size()}; }
  std::string_view value() const { return {payload() + key_size(), value_size()}; }
  Revision revision() const {
    const char* end = trailer() + revision_bytes();
    if (end - header() < ptrdiff_t{sizeof(Revision)}) [[unlikely]] {
      Revision revision = 0;
      std::memcpy(&revision, trailer(), revision_bytes());
      return revision;
    }
    // It is faster to load the eight bytes that end with the revision, and drop the first ones.
    return Load<Revision>(end - sizeof(Revision)) >> bits_before_revision();
  }
  Time expires_at() const {
    if (!has_expiry()) return kNever;
    return Time(Duration(Load<int64_t>(trailer() + revision_bytes())));
  }
  bool IsLiveAt(Time clock) const { return clock < expires_at(); }

  // The bytes of memory that it takes.
  size_t footprint() const { return heap::Footprint(block_bytes()); }

  // Starts to load the first two cache lines, which is enough for a small entry.
  void Prefetch() const {
    PrefetchLine(this);
    PrefetchLine(reinterpret_cast<const char*>(this) + kCacheLineBytes);
  }
  // Starts to load the first 128 bytes, wherever in a cache line the entry begins.
  void PrefetchMore() const {
    Prefetch();
    PrefetchLine(reinterpret_cast<const char*>(this) + (2 * kCacheLineBytes - 1));
  }

  // Ref calls these. The memory orders are those of RefCount, for the same reasons.
  void Retain() const { references_.fetch_add(1, std::memory_order_relaxed); }
  void Release() const {
    // This is read first, because after the subtraction the history may free the entry.
    const size_t bytes = block_bytes();
    const uint32_t before = references_.fetch_sub(1, std::memory_order_acq_rel);
    if (before == 1) {
      heap::Free(this, bytes);
    } else if (before == kInHistory + 1) {
      heap::StopCounting(bytes);
    }
  }

  // The history's hold on the entry. It may be taken once, by a caller that has a reference, and
  // whoever reaches the entry only through the history must not retain it.
  void EnterHistory() const { references_.fetch_add(kInHistory, std::memory_order_relaxed); }
  void LeaveHistory() const {
    const uint32_t before = references_.fetch_sub(kInHistory, std::memory_order_acq_rel);
    if (before == kInHistory) heap::FreeUncounted(this, block_bytes());
  }

 private:
  static_assert(std::endian::native == std::endian::little);

  // The top bit of `references_`.
  static constexpr uint32_t kInHistory = uint32_t{1} << 31;

  // The fields of the layout byte.
  static constexpr uint8_t kRevisionBytesLessOne = 0b00111;
  static constexpr uint8_t kWideSizes = 0b01000;  // The sizes take 2 and 4 bytes, not 1 and 1.
  static constexpr uint8_t kHasExpiry = 0b10000;

  // The header is the layout byte and the two sizes.
  static constexpr size_t kKeySizeOffset = 1;
  static constexpr size_t kNarrowValueSizeOffset = kKeySizeOffset + sizeof(uint8_t);
  static constexpr size_t kWideValueSizeOffset = kKeySizeOffset + sizeof(uint16_t);
  static constexpr size_t kNarrowHeaderBytes = kNarrowValueSizeOffset + sizeof(uint8_t);
  static constexpr size_t kWideHeaderBytes = kWideValueSizeOffset + sizeof(uint32_t);

  static constexpr size_t kExpiryBytes = sizeof(int64_t);

  Entry() = default;

  // The revision gets as many bytes as its value needs.
  static Entry* Build(std::string_view key, std::string_view value, Revision revision,
                      Time expires_at);
  void StoreRevision(char* out, Revision revision) const {
    for (size_t left = revision_bytes(); left > 0; --left) {
      *out = static_cast<char>(revision);
      ++out;
      revision >>= CHAR_BIT;
    }
  }

  template <class T>
  static T Load(const char* bytes) {
    T value;
    std::memcpy(&value, bytes, sizeof value);
    return value;
  }

  // After the reference count come the header, the payload (the key and the value), and the trailer
  // (the revision and the expiry time).
  const char* header() const { return reinterpret_cast<const char*>(this + 1); }
  const char* payload() const {
    return header() + (has_wide_sizes() ? kWideHeaderBytes : kNarrowHeaderBytes);
  }
  const char* trailer() const { return payload() + key_size() + value_size(); }

  uint8_t layout() const { return Load<uint8_t>(header()); }
  bool has_wide_sizes() const { return (layout() & kWideSizes) != 0; }
  bool has_expiry() const { return (layout() & kHasExpiry) != 0; }
  size_t revision_bytes() const { return (layout() & kRevisionBytesLessOne) + 1; }
  size_t bits_before_revision() const { return CHAR_BIT * (sizeof(Revision) - revision_bytes()); }

  size_t key_size() const {
    return has_wide_sizes() ? Load<uint16_t>(header() + kKeySizeOffset)
                            : Load<uint8_t>(header() + kKeySizeOffset);
  }
  size_t value_size() const {
    return has_wide_sizes() ? Load<uint32_t>(header() + kWideValueSizeOffset)
                            : Load<uint8_t>(header() + kNarrowValueSizeOffset);
  }
  size_t block_bytes() const {
    const size_t bytes_before_trailer = trailer() - reinterpret_cast<const char*>(this);
    return bytes_before_trailer + revision_bytes() + (has_expiry() ? kExpiryBytes : 0);
  }

  mutable std::atomic<uint32_t> references_{1};
};

using EntryRef = Ref<const Entry>;

}  // namespace coppice
