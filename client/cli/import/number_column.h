// Decides which columns of a table hold numbers.
#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"

namespace coppice::cli {

// Whether the cell, with a point for `decimal_mark`, is a JSON number that loses nothing: no
// leading zero or plus sign, and no digit that a double would drop. An exponent needs its sign, so
// that the code 5885E9 is not one.
bool IsPlainNumber(std::string_view cell, char decimal_mark);

// What a column's cells have shown.
class ColumnProfile {
 public:
  struct Example {
    std::uint64_t line = 0;  // 0: there is none.
    std::string cell;
  };

  // The cells as read with one decimal mark.
  struct Reading {
    std::uint64_t numbers = 0;
    Example first_text;
    Example first_fraction;
    // In some fraction, unlike in 1,234, the mark cannot separate thousands.
    bool certain = false;

    bool all_numbers() const { return numbers > 0 && first_text.line == 0; }
  };

  // Blank cells do not count.
  void Add(std::string_view cell, std::uint64_t line);

  std::uint64_t filled() const { return filled_; }
  const Reading& With(char decimal_mark) const { return readings_[decimal_mark == ',' ? 1 : 0]; }

 private:
  std::uint64_t filled_ = 0;
  std::array<Reading, 2> readings_;
};

struct ColumnType {
  // Set: the column holds numbers with this mark.
  std::optional<char> decimal_mark;
  // Why a column that looks like numbers stays text.
  std::string remark;
};

// Fails if a column could be read as two different sets of numbers and `decimal_mark` is unset.
absl::StatusOr<std::vector<ColumnType>> ChooseColumnTypes(std::span<const ColumnProfile> columns,
                                                          char delimiter,
                                                          std::optional<char> decimal_mark);

}  // namespace coppice::cli
