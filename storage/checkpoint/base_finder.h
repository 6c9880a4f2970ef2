#pragma once

#include <absl/container/flat_hash_map.h>

#include <cstddef>
#include <optional>
#include <string_view>

#include "storage/checkpoint/image.h"

namespace coppice {

// Finds, for each keyspace of an image in turn, the earlier one that it differs least from.
//
// Names say little: a source may be gone, or rolled back, and a snapshot is often nearest to the
// one before it. So a few likely relatives are each tried on a bounded sample of the hashes.
class BaseFinder {
 public:
  // Nothing if the keyspace is smaller whole. Call it for 0, 1, 2... of the same image.
  std::optional<size_t> BaseOf(const Image& image, size_t index);

 private:
  absl::flat_hash_map<std::string, size_t> by_name_;
  absl::flat_hash_map<std::string, size_t> latest_by_source_;
  absl::flat_hash_map<const Entry*, size_t> latest_by_sampled_entry_;
};

}  // namespace coppice
