// Texts that are stored end to end and known by their numbers, with no allocation for each. Any
// threads may read one of these at once, while nobody changes it.
#pragma once

#include <absl/container/inlined_vector.h>

#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "scheduler/cache_line.h"
#include "storage/structures/ctrie/hashed_key.h"

namespace coppice::query {

// A list of texts. A text that it has returned is valid until the list changes.
class Texts {
 public:
  size_t size() const { return ends_.size(); }
  std::string_view operator[](size_t index) const {
    const size_t begin = index == 0 ? 0 : ends_[index - 1];
    return {bytes_.data() + begin, ends_[index] - begin};
  }

  // Starts to load what operator[] reads.
  void PrefetchPlace(size_t index) const { PrefetchLine(&ends_[index]); }

  void Append(std::string_view text) {
    bytes_.append(text);
    ends_.push_back(bytes_.size());
  }

  void Clear() {
    bytes_.clear();
    ends_.clear();
  }
  void ShrinkToFit() {
    bytes_.shrink_to_fit();
    ends_.shrink_to_fit();
  }
  // Without any spare capacity.
  size_t footprint_bytes() const { return bytes_.size() + ends_.size() * sizeof(size_t); }

 private:
  std::string bytes_;
  std::vector<size_t> ends_;
};

// Gives each different text a code. Codes count from 0, in the order in which the texts first came.
class Dictionary {
 public:
  // An estimate of what a text costs besides its bytes, spare capacity included.
  static constexpr size_t kBytesPerText = 40;

  struct Found {
    uint32_t code;
    bool is_new;
  };

  // Throws std::bad_alloc if the codes run out.
  Found FindOrAdd(std::string_view text) { return FindOrAdd(HashKey(text)); }
  Found FindOrAdd(HashedKey text) {
    if (texts_.size() >= slots_.size() / kSlotsPerText) Grow();

    const auto hash = static_cast<uint32_t>(text.hash);
    size_t place = Wrapped(hash);
    while (slots_[place].code != kNoCode) {
      const Slot slot = slots_[place];
      if (slot.hash == hash && texts_[slot.code] == text.bytes) {
        return {.code = slot.code, .is_new = false};
      }
      place = Wrapped(place + 1);
    }

    const auto code = static_cast<uint32_t>(texts_.size());
    texts_.Append(text.bytes);
    slots_[place] = {.hash = hash, .code = code};
    return {.code = code, .is_new = true};
  }

  // Hashes the texts from `first` on, up to kTextsPerBurst of them, and loads what their lookups
  // will read. In a large dictionary each takes three cache misses, and those of a burst overlap.
  static constexpr size_t kTextsPerBurst = 32;
  using Burst = absl::InlinedVector<HashedKey, kTextsPerBurst>;
  Burst PrepareBurst(const Texts& texts, size_t first) const;

  size_t size() const { return texts_.size(); }
  const Texts& texts() const { return texts_; }
  Texts TakeTexts() && { return std::move(texts_); }

 private:
  static constexpr uint32_t kNoCode = UINT32_MAX;
  static constexpr size_t kSlotsPerText = 2;  // At least.

  // The hash table has open addressing, with linear probing. Its size is a power of two.
  struct Slot {
    uint32_t hash = 0;
    uint32_t code = kNoCode;
  };

  size_t Wrapped(size_t place) const { return place & (slots_.size() - 1); }
  void Grow();

  Texts texts_;
  std::vector<Slot> slots_;
};

}  // namespace coppice::query
