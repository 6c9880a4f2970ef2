#include "storage/query/columns/dictionary.h"

#include <algorithm>
#include <new>

#include "scheduler/cache_line.h"

namespace coppice::query {

Dictionary::Burst Dictionary::PrepareBurst(const Texts& texts, size_t first) const {
  Burst burst(std::min(texts.size() - first, kTextsPerBurst));
  for (size_t i = 0; i < burst.size(); ++i) {
    const std::string_view text = texts[first + i];
    const uint64_t hash = HashKey(text).hash;
    burst[i] = {.bytes = text, .hash = hash};
    if (!slots_.empty()) PrefetchLine(&slots_[Wrapped(hash)]);
  }
  if (slots_.empty()) return burst;

  absl::InlinedVector<uint32_t, kTextsPerBurst> likely_codes;
  for (const HashedKey& text : burst) {
    const auto hash = static_cast<uint32_t>(text.hash);
    size_t place = Wrapped(hash);
    while (slots_[place].code != kNoCode && slots_[place].hash != hash) place = Wrapped(place + 1);
    if (slots_[place].code == kNoCode) continue;
    likely_codes.push_back(slots_[place].code);
    texts_.PrefetchPlace(slots_[place].code);
  }

  for (const uint32_t code : likely_codes) {
    // A short text is compared as one vector, which may reach into the next cache line.
    constexpr size_t kVectorBytes = 32;
    PrefetchLine(texts_[code].data());
    PrefetchLine(texts_[code].data() + kVectorBytes - 1);
  }
  return burst;
}

void Dictionary::Grow() {
  constexpr size_t kFewestSlots = 8;
  if (slots_.size() > kNoCode) throw std::bad_alloc();

  const size_t slot_count = std::max(kFewestSlots, 2 * slots_.size());
  std::vector<Slot> old_slots = std::exchange(slots_, std::vector<Slot>(slot_count));

  // The used slots are gathered first, without a jump that the processor cannot predict.
  size_t used = 0;
  for (const Slot slot : old_slots) {
    old_slots[used] = slot;
    used += slot.code != kNoCode ? 1 : 0;
  }
  old_slots.resize(used);

  for (const Slot slot : old_slots) {
    size_t place = Wrapped(slot.hash);
    while (slots_[place].code != kNoCode) place = Wrapped(place + 1);
    slots_[place] = slot;
  }
}

}  // namespace coppice::query
