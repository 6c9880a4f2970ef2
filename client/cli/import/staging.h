// Where an import keeps its records between checking them and writing them.
#pragma once

#include <cstdint>
#include <functional>
#include <optional>

#include "absl/status/statusor.h"
#include "client/cli/import/record.h"
#include "client/cli/io/byte_file.h"

namespace coppice::cli {

// Holds checked records, in bounded memory, until the whole input has passed. What is written is
// thus what was checked, even if the input changes meanwhile.
class Staging {
 public:
  struct Repeats {
    // Records whose key an earlier one has.
    std::uint64_t count = 0;
    // The place of the first, from 0.
    std::optional<std::uint64_t> first;
  };

  absl::Status Add(const Record& record);

  // Visits the records in order, until `visit` fails.
  absl::Status ForEach(const std::function<absl::Status(const Record&)>& visit) const;

  // Compares 64-bit hashes, about `keys_in_memory` at a time.
  absl::StatusOr<Repeats> FindRepeats(std::uint64_t keys_in_memory = 1'500'000) const;

  std::uint64_t size() const { return size_; }

 private:
  ByteFile records_;
  ByteFile key_hashes_;
  std::uint64_t size_ = 0;
};

}  // namespace coppice::cli
