#include "storage/commit/prepared_puts.h"

#include <new>

#include "storage/base/limits.h"

namespace coppice {
namespace {

// Puts are seldom overtaken by more revisions than this before they are decided.
constexpr Revision kExpectedRevisionsUntilDecided = 1 << 15;

}  // namespace

bool PreparationAllowance::TryClaim(size_t bytes) {
  if (!has_room_.load()) return false;
  const size_t claimed_before = claimed_bytes_.fetch_add(bytes);
  if (claimed_before + bytes <= kBytes) return true;

  Release(bytes);
  return false;
}

PreparedPuts::PreparedPuts(std::span<const HashedKey> keys,
                           std::span<const std::string_view> values, Revision revision,
                           PreparationAllowance& allowance)
    : latest_revision_(revision + kExpectedRevisionsUntilDecided) {
  const size_t count = keys.size();
  if (count > kMaxOperations) return;
  for (size_t i = 0; i < count; ++i) {
    if (!IsValidKey(keys[i].bytes) || values[i].size() > kMaxValueBytes) return;
    bytes_ += keys[i].bytes.size() + values[i].size();
  }

  const size_t footprint = bytes_ + count * Entry::kMaxOverheadBytes;
  if (!allowance.TryClaim(footprint)) return;
  claim_ = {&allowance, {.bytes = footprint}};

  try {
    puts_.reserve(count);
    for (size_t i = 0; i < count; ++i) {
      puts_.push_back({.entry = Entry::Prepare(keys[i].bytes, values[i], latest_revision_),
                       .hash = keys[i].hash});
    }
  } catch (const std::bad_alloc&) {
    puts_.clear();
  }
}

}  // namespace coppice
