// Where an import keeps its records between checking them and writing them.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <string_view>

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

    void Add(std::uint64_t place) {
      ++count;
      first = std::min(first.value_or(place), place);
    }
  };

  absl::Status Add(const Record& record);

  // Visits the records in order, until `visit` fails.
  absl::Status ForEach(const std::function<absl::Status(const Record&)>& visit) const;

  // Compares 64-bit hashes, about `keys_in_memory` at a time.
  absl::StatusOr<Repeats> FindRepeats(std::uint64_t keys_in_memory = 1'500'000) const;

  std::uint64_t size() const { return size_; }

 private:
  // Bytes that are added a few at a time. They gather in a buffer, and go to a file together.
  class Spool {
   public:
    // Adds so many bytes, for the caller to fill in before the next call.
    char* Extend(std::size_t bytes);
    absl::Status FlushIfFull();

    // Offers the bytes to `take` in order, until that fails. It takes whole items off the front of
    // the text that it gets, and is offered what it leaves again, with more.
    absl::Status Read(const std::function<absl::Status(std::string_view&)>& take) const;

   private:
    ByteFile file_;
    // Only the first `buffered_` bytes count.
    std::string buffer_;
    std::size_t buffered_ = 0;
  };

  Spool records_;
  Spool key_hashes_;
  std::uint64_t size_ = 0;
};

}  // namespace coppice::cli
