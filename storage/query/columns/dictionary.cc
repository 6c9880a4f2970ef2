#include "storage/query/columns/dictionary.h"

#include <algorithm>
#include <new>

#include "scheduler/cache_line.h"

namespace coppice::query {

Dictionary::Burst Dictionary::PrepareBurst(const Texts& texts, size_t first) const {
  Burst burst;
  for (size_t i = first; i < std::min(texts.size(), first + kTextsPerBurst); ++i) {
    burst.push_back(HashKey(texts[i]));
  }
  if (slots_.empty()) return burst;

  for (const HashedKey& text : burst) PrefetchLine(&slots_[Wrapped(text.hash)]);

  absl::InlinedVector<uint32_t, kTextsPerBurst> likely_codes;
  for (const HashedKey& text : burst) {
    const auto hash = static_cast<uint32_t>(text.hash);
    size_t place = Wrapped(hash);
    while (slots_[place].code != kNoCode && slots_[place].hash != hash) place = Wrapped(place + 1);
    if (slots_[place].code == kNoCode) continue;
    likely_codes.push_back(slots_[place].code);
    texts_.PrefetchPlace(slots_[place].code);
  }

  for (const uint32_t code : likely_codes) PrefetchLine(texts_[code].data());
  return burst;
}

void Dictionary::Grow() {
  constexpr size_t kFewestSlots = 8;
  if (slots_.size() > kNoCode) throw std::bad_alloc();

  const size_t slot_count = std::max(kFewestSlots, 2 * slots_.size());
  const std::vector<Slot> old_slots = std::exchange(slots_, std::vector<Slot>(slot_count));
  for (const Slot slot : old_slots) {
    if (slot.code == kNoCode) continue;
    size_t place = Wrapped(slot.hash);
    while (slots_[place].code != kNoCode) place = Wrapped(place + 1);
    slots_[place] = slot;
  }
}

}  // namespace coppice::query
