#include "storage/structures/two_three_tree/change_buffer.h"

#include <algorithm>
#include <array>
#include <bit>
#include <cstdint>
#include <memory>
#include <numeric>
#include <span>
#include <tuple>
#include <utility>

#include "storage/structures/two_three_tree/front_coding.h"

namespace coppice::two_three_tree {
namespace {

// Twice the key's size, plus one if the key is to be present.
using RecordHeader = uint32_t;

// Keys are sorted by *digests*, which are numbers that order as a part of the keys does. A digest
// has kDigestKeyBytes bytes of its key, padded with zeros, and in its lowest byte how many the key
// has from there on, or kKeyGoesOn if it has more.
using Digest = uint64_t;
constexpr size_t kDigestKeyBytes = sizeof(Digest) - 1;
constexpr uint8_t kKeyGoesOn = kDigestKeyBytes + 1;
// Fewer items than this do not repay the counting of a radix sort.
constexpr size_t kMinRadixSortItems = 48;
// The most bits that one pass of the radix sort orders by.
constexpr size_t kMaxRadixBits = 11;

// A whole Digest must be readable at `rest`.
Digest DigestOf(std::string_view rest) {
  const size_t size = std::min(rest.size(), kDigestKeyBytes);
  const Digest bytes = LoadWord<Digest>(rest.data()) & ((Digest{1} << (8 * size)) - 1);
  return __builtin_bswap64(bytes) | std::min<size_t>(rest.size(), kKeyGoesOn);
}

struct SortItem {
  Digest digest;
  uint32_t key_offset;  // Among the records, so it also tells which change came later.
  RecordHeader header;
};

// Some adjacent bits of a digest.
struct BitField {
  size_t Of(Digest digest) const { return (digest >> shift) & ((Digest{1} << width) - 1); }

  size_t shift = 0;
  size_t width = 0;
};

// Removes from `bits` those that lie within `max_width` of the lowest and in its byte, and returns
// the field that covers them.
BitField TakeLowestField(Digest& bits, size_t max_width) {
  if (bits == 0) return {};
  BitField field{.shift = static_cast<size_t>(std::countr_zero(bits))};
  field.width = std::min(max_width, 8 - field.shift % 8);
  const Digest taken = field.Of(bits);
  field.width = std::bit_width(taken);
  bits ^= taken << field.shift;
  return field;
}

// Orders items by digest, and keeps the order of equal ones. `spare` must have room for them all.
void SortByDigest(std::span<SortItem> items, SortItem* spare) {
  if (std::ranges::is_sorted(items, {}, &SortItem::digest)) return;
  if (items.size() < kMinRadixSortItems) {
    std::ranges::sort(items, [](const SortItem& a, const SortItem& b) {
      return std::tie(a.digest, a.key_offset) < std::tie(b.digest, b.key_offset);
    });
    return;
  }

  Digest varying_bits = 0;
  for (const SortItem& item : items) varying_bits |= item.digest ^ items.front().digest;

  std::span<SortItem> from = items;
  std::span<SortItem> to(spare, items.size());
  const size_t max_bits = std::min<size_t>(kMaxRadixBits, std::bit_width(items.size()));
  while (varying_bits != 0) {
    // Each pass takes the lowest bits that vary, from two bytes. A decimal digit has only four.
    const BitField low = TakeLowestField(varying_bits, max_bits);
    const BitField high = TakeLowestField(varying_bits, max_bits - low.width);
    const auto digit_of = [=](const SortItem& item) {
      return (high.Of(item.digest) << low.width) | low.Of(item.digest);
    };

    std::array<uint32_t, 1 << kMaxRadixBits> storage;
    const std::span<uint32_t> places(storage.data(), size_t{1} << (low.width + high.width));
    std::ranges::fill(places, 0);
    for (const SortItem& item : from) ++places[digit_of(item)];
    std::exclusive_scan(places.begin(), places.end(), places.begin(), uint32_t{0});
    for (const SortItem& item : from) to[places[digit_of(item)]++] = item;
    std::swap(from, to);
  }
  if (from.data() != items.data()) std::ranges::copy(from, items.begin());
}

// Sorts the records by the first bytes in which their keys differ, and then each group that ties by
// its next ones.
class RecordSorter {
 public:
  RecordSorter(const char* records, size_t count)
      : records_(records),
        storage_(std::make_unique_for_overwrite<SortItem[]>(2 * count)),
        items_(storage_.get(), count) {
    uint32_t offset = 0;
    for (SortItem& item : items_) {
      item.header = LoadWord<RecordHeader>(records + offset);
      item.key_offset = offset + sizeof(RecordHeader);
      offset = item.key_offset + KeyOf(item).size();
    }
  }

  std::vector<Change> Sort() {
    SortGroup({.items = items_, .depth = 0});
    while (!ties_.empty()) {
      const Group group = ties_.back();
      ties_.pop_back();
      SortGroup(group);
    }

    std::vector<Change> changes;
    changes.reserve(items_.size());
    for (const SortItem& item : items_) {
      if (item.key_offset == kSuperseded) continue;
      changes.push_back({.key = KeyOf(item), .present = item.header % 2 == 1});
    }
    return changes;
  }

 private:
  // The offset of a change whose key has a later one. No key begins there.
  static constexpr uint32_t kSuperseded = 0;

  // Items in the order in which they came, whose keys have the same first `depth` bytes.
  struct Group {
    std::span<SortItem> items;
    size_t depth;
  };

  std::string_view KeyOf(const SortItem& item) const {
    return {records_ + item.key_offset, item.header / 2};
  }

  size_t SharedByAll(const Group& group) const {
    std::string_view shared = KeyOf(group.items.front()).substr(group.depth);
    for (const SortItem& item : group.items) {
      shared = shared.substr(0, SharedPrefixSize(shared, KeyOf(item).substr(group.depth)));
      if (shared.empty()) break;
    }
    return group.depth + shared.size();
  }

  void SortGroup(const Group& group) {
    const size_t depth = SharedByAll(group);
    std::span<SortItem> items = group.items;
    for (SortItem& item : items) item.digest = DigestOf(KeyOf(item).substr(depth));
    SortByDigest(items, /*spare=*/storage_.get() + items_.size());

    while (!items.empty()) {
      const Digest digest = items.front().digest;
      size_t tied = 1;
      while (tied < items.size() && items[tied].digest == digest) ++tied;

      if (tied > 1 && static_cast<uint8_t>(digest) == kKeyGoesOn) {
        ties_.push_back({.items = items.first(tied), .depth = depth + kDigestKeyBytes});
      } else {
        for (SortItem& earlier : items.first(tied - 1)) earlier.key_offset = kSuperseded;
      }
      items = items.subspan(tied);
    }
  }

  const char* records_;
  std::unique_ptr<SortItem[]> storage_;  // The items, and as many spare ones.
  std::span<SortItem> items_;
  std::vector<Group> ties_;  // The groups that are still to be sorted.
};

}  // namespace

void ChangeBuffer::Add(const Change& change) {
  const RecordHeader header = 2 * change.key.size() + (change.present ? 1 : 0);
  records_.append(reinterpret_cast<const char*>(&header), sizeof header);
  records_.append(change.key);
  ++size_;
}

std::vector<Change> ChangeBuffer::Sort() {
  if (size_ == 0) return {};
  records_.append(sizeof(Digest), '\0');  // DigestOf reads past the end of a key.
  return RecordSorter(records_.data(), size_).Sort();
}

}  // namespace coppice::two_three_tree
