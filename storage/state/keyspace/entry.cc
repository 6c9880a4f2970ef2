#include "storage/state/keyspace/entry.h"

#include <algorithm>
#include <bit>
#include <cassert>
#include <new>

#include "storage/base/limits.h"

namespace coppice {
namespace {

template <class T>
char* StoreAt(char* out, T value) {
  std::memcpy(out, &value, sizeof value);
  return out + sizeof value;
}

}  // namespace

EntryRef Entry::Make(std::string_view key, std::string_view value, Revision revision,
                     Time expires_at) {
  assert(key.size() <= kMaxKeyBytes && value.size() <= kMaxValueBytes);
  const bool wide = key.size() > UINT8_MAX || value.size() > UINT8_MAX;
  const bool expires = expires_at != kNever;
  const size_t revision_bytes = (std::bit_width(revision | 1) + 7) / 8;
  const size_t bytes = sizeof(Entry) + (wide ? 7 : 3) + key.size() + value.size() + revision_bytes +
                       (expires ? sizeof(int64_t) : 0);

  auto* entry = new (heap::Allocate(bytes)) Entry;
  char* out = reinterpret_cast<char*>(entry + 1);
  out = StoreAt<uint8_t>(out,
                         (revision_bytes - 1) | (wide ? kWideSizes : 0) | (expires ? kExpires : 0));
  out = wide ? StoreAt<uint32_t>(StoreAt<uint16_t>(out, key.size()), value.size())
             : StoreAt<uint8_t>(StoreAt<uint8_t>(out, key.size()), value.size());
  out = std::copy_n(key.data(), key.size(), out);
  out = std::copy_n(value.data(), value.size(), out);
  for (size_t i = 0; i < revision_bytes; ++i) out = StoreAt<uint8_t>(out, revision >> (8 * i));
  if (expires) StoreAt<int64_t>(out, expires_at.time_since_epoch().count());
  assert(entry->block_bytes() == bytes);
  return EntryRef::Adopt(entry);
}

Revision Entry::revision() const {
  const char* bytes = trailer();
  Revision revision = 0;
  for (size_t i = revision_bytes(); i-- > 0;) revision = revision << 8 | Load<uint8_t>(bytes + i);
  return revision;
}

}  // namespace coppice
