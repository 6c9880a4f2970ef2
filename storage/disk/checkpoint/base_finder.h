#pragma once

#include <absl/container/flat_hash_map.h>

#include <cstddef>
#include <optional>
#include <string>

#include "storage/disk/checkpoint/image.h"

namespace coppice {

// Finds, for each keyspace of an image in turn, the earlier one that it differs least from.
//
// Names say little: a source may be gone, or rolled back, and a snapshot is often nearest to the
// one before it. So a few likely relatives are each tried on a bounded sample of the hashes.
class BaseFinder {
 public:
  struct Base {
    size_t index;
    bool is_near;  // There are fewer differences than keys.
  };

  // Nothing if it has no earlier relative. Call it for 0, 1, 2... of the same image.
  std::optional<Base> BaseOf(const Image& image, size_t index);

 private:
  absl::flat_hash_map<std::string, size_t> by_name_;
  absl::flat_hash_map<std::string, size_t> latest_by_source_;
  absl::flat_hash_map<const void*, size_t> latest_by_family_;
  absl::flat_hash_map<const Entry*, size_t> latest_by_sampled_entry_;
};

}  // namespace coppice
