#include "storage/state/keyspace/entry.h"

#include <algorithm>
#include <bit>
#include <cassert>
#include <climits>
#include <new>

#include "storage/base/limits.h"

namespace coppice {
namespace {

// Writes `value` at `out`, and returns the position after it.
template <class T>
char* StoreAt(char* out, T value) {
  std::memcpy(out, &value, sizeof value);
  return out + sizeof value;
}

// The fewest bytes that hold the revision. Even 0 takes one.
size_t BytesNeededFor(Revision revision) {
  return (std::bit_width(revision | 1) + CHAR_BIT - 1) / CHAR_BIT;
}

}  // namespace

EntryRef Entry::Make(std::string_view key, std::string_view value, Revision revision,
                     Time expires_at) {
  return EntryRef::Adopt(Build(key, value, revision, expires_at));
}

Ref<Entry> Entry::Prepare(std::string_view key, std::string_view value, Revision latest) {
  return Ref<Entry>::Adopt(Build(key, value, latest, kNever));
}

Entry* Entry::Build(std::string_view key, std::string_view value, Revision revision,
                    Time expires_at) {
  static_assert(kMaxOverheadBytes == sizeof(Entry) + kWideHeaderBytes + sizeof(Revision) +
                                         kExpiryBytes + heap::kAlignment - 1);
  assert(key.size() <= kMaxKeyBytes && value.size() <= kMaxValueBytes);
  const bool wide = key.size() > UINT8_MAX || value.size() > UINT8_MAX;
  const bool expires = expires_at != kNever;
  const size_t revision_bytes = BytesNeededFor(revision);
  const uint8_t layout =
      (revision_bytes - 1) | (wide ? kWideSizes : 0) | (expires ? kHasExpiry : 0);

  const size_t header_bytes = wide ? kWideHeaderBytes : kNarrowHeaderBytes;
  const size_t trailer_bytes = revision_bytes + (expires ? kExpiryBytes : 0);
  const size_t bytes = sizeof(Entry) + header_bytes + key.size() + value.size() + trailer_bytes;
  auto* entry = new (heap::Allocate(bytes)) Entry;

  char* out = reinterpret_cast<char*>(entry + 1);
  out = StoreAt<uint8_t>(out, layout);
  if (wide) {
    out = StoreAt<uint16_t>(out, key.size());
    out = StoreAt<uint32_t>(out, value.size());
  } else {
    out = StoreAt<uint8_t>(out, key.size());
    out = StoreAt<uint8_t>(out, value.size());
  }

  out = std::copy_n(key.data(), key.size(), out);
  out = std::copy_n(value.data(), value.size(), out);

  entry->StoreRevision(out, revision);
  if (expires) StoreAt<int64_t>(out + revision_bytes, expires_at.time_since_epoch().count());

  assert(entry->block_bytes() == bytes);
  return entry;
}

}  // namespace coppice
