// Finds, for each keyspace of an image in turn, its base: the earlier one that it differs least
// from.
//
// Names say little: a source may be gone, or rolled back, and a snapshot is often nearest to the
// one before it. So a few likely relatives are each tried on a bounded sample of the hashes.
//
// For one thread at a time.
#pragma once

#include <absl/container/flat_hash_map.h>

#include <cstddef>
#include <optional>
#include <string>
#include <vector>

#include "storage/disk/checkpoint/image.h"

namespace coppice {

class BaseFinder {
 public:
  struct Base {
    size_t number;  // Its position among the image's keyspaces.
    bool is_near;   // By the estimate, there are fewer differences than the keyspace has keys.
  };

  // Returns nothing if the keyspace has no earlier relative. Call it for the numbers 0, 1, 2... of
  // the same image, in that order.
  std::optional<Base> BaseOf(const Image& image, size_t number);

 private:
  // Returns the numbers of the likely relatives, and remembers the keyspace for those after it.
  std::vector<size_t> FindCandidatesAndRemember(const Image::FrozenKeyspace& keyspace,
                                                size_t number);

  // Each gives the number of the latest keyspace so far that has this name, source, family or
  // entry.
  absl::flat_hash_map<std::string, size_t> by_name_;
  absl::flat_hash_map<std::string, size_t> latest_by_source_;
  absl::flat_hash_map<const void*, size_t> latest_by_family_;
  absl::flat_hash_map<const Entry*, size_t> latest_by_sampled_entry_;
};

}  // namespace coppice
