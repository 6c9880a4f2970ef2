#include "storage/commit/change_set.h"

#include <algorithm>
#include <utility>

#include "storage/structures/memory/heap.h"

namespace coppice {

// WriteRecord casts the kind of an effect to the type of its event.
static_assert(static_cast<int>(Event::Type::kPut) == static_cast<int>(KeyEffect::Kind::kPut));
static_assert(static_cast<int>(Event::Type::kDelete) == static_cast<int>(KeyEffect::Kind::kDelete));
static_assert(static_cast<int>(Event::Type::kExpire) == static_cast<int>(KeyEffect::Kind::kExpire));

ChangeSet::ChangeSet(const Batch& batch, std::optional<KeyspaceChange> keyspace_change)
    : base(batch.base()), revision(batch.revision()), keyspace_change(std::move(keyspace_change)) {
  if (batch.key_effects().empty()) return;
  const size_t header_bytes = batch.key_effects().size() * sizeof(Header);
  records_ = std::make_unique_for_overwrite<char[]>(header_bytes + batch.key_bytes());

  const Keyspace* keyspace = nullptr;
  char* out = records_.get();
  for (const KeyEffect& effect : batch.key_effects()) {
    if (effect.keyspace != keyspace) {
      keyspace = effect.keyspace;
      keyspaces_.push_back(keyspace->info().name);
    }
    out = WriteRecord(effect, static_cast<uint32_t>(keyspaces_.size() - 1), out);
  }
  records_bytes_ = out - records_.get();
}

inline char* ChangeSet::WriteRecord(const KeyEffect& effect, uint32_t keyspace_index, char* out) {
  const std::string_view key = effect.entry->key();
  const bool is_put = effect.result() != nullptr;
  const size_t value_size = is_put ? effect.entry->value().size() : 0;
  const Header header{.revision = effect.revision,
                      .expires_at = is_put ? effect.entry->expires_at() : kNever,
                      .value_size = static_cast<uint32_t>(value_size),
                      .keyspace_index = keyspace_index,
                      .key_size = static_cast<uint16_t>(key.size()),
                      .type = static_cast<Event::Type>(effect.kind)};
  std::memcpy(out, &header, sizeof header);
  // An entry has its value right after its key, so one copy takes both.
  return std::copy_n(key.data(), key.size() + value_size, out + sizeof header);
}

size_t ChangeSet::footprint() const {
  // About what its slot in the feed's pool and a keyspace's name take.
  constexpr size_t kSlotAndNameBytes = 64;
  return sizeof(ChangeSet) + kSlotAndNameBytes + heap::Footprint(records_bytes_);
}

}  // namespace coppice
