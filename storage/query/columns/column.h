// The values of one field, or of one expression, for the rows of a chunk.
//
// A row has a byte for its type and a word, which is an integer, the bits of a real, or the code of
// a text. So a column may mix types, as JSON does, and yet one that does not is a plain array of
// numbers. A column never changes once it is built, and any threads may read it at once.
#pragma once

#include <algorithm>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "storage/query/columns/dictionary.h"
#include "storage/query/columns/row_mask.h"
#include "storage/state/json/value.h"

namespace coppice::query {

class Column {
 public:
  static constexpr size_t kBytesPerRow = sizeof(Value::Type) + sizeof(int64_t);

  // Has the same value in each row.
  static Column Repeating(const Value& value, size_t rows);
  // Has the real whose bits are in `words` for each of `rows`, and null elsewhere.
  static Column OfReals(std::vector<int64_t> words, const RowMask& rows);

  // Text in the result is valid for as long as the column is.
  Value operator[](size_t row) const {
    const Value::Type type = types_[row];
    if (type == Value::Type::kText) return Value::Text(texts_[words_[row]]);
    if (type == Value::Type::kReal) {
      return {.type = type, .real = std::bit_cast<double>(words_[row])};
    }
    return {.type = type, .integer = words_[row]};
  }

  // Both are in whole blocks. The word of a null is 0.
  std::span<const Value::Type> types() const { return types_; }
  std::span<const int64_t> words() const { return words_; }
  // The different texts, by their codes.
  const Texts& texts() const { return texts_; }

  // What may occur besides null.
  bool has_integers() const { return has_integers_; }
  bool has_reals() const { return has_reals_; }
  bool has_texts() const { return texts_.size() > 0; }
  // No integer is outside these bounds. They mean nothing in a column without integers.
  int64_t least_integer() const { return least_integer_; }
  int64_t greatest_integer() const { return greatest_integer_; }
  size_t longest_text_bytes() const { return longest_text_bytes_; }

  size_t footprint_bytes() const {
    return sizeof(Column) + words_.size() * kBytesPerRow + texts_.footprint_bytes();
  }

 private:
  friend class ColumnBuilder;

  Column() = default;

  std::vector<Value::Type> types_;
  std::vector<int64_t> words_;
  Texts texts_;

  bool has_integers_ = false;
  bool has_reals_ = false;
  int64_t least_integer_ = INT64_MAX;
  int64_t greatest_integer_ = INT64_MIN;
  size_t longest_text_bytes_ = 0;
};

// For one thread at a time. A row that is not set is null, and none may be set twice.
class ColumnBuilder {
 public:
  explicit ColumnBuilder(size_t rows);

  // Copies any text.
  void Set(size_t row, const Value& value) {
    column_.types_[row] = value.type;
    if (value.is_integer()) {
      column_.words_[row] = value.integer;
      column_.has_integers_ = true;
      column_.least_integer_ = std::min(column_.least_integer_, value.integer);
      column_.greatest_integer_ = std::max(column_.greatest_integer_, value.integer);
    } else if (value.is_text()) {
      column_.words_[row] = dictionary_.FindOrAdd(value.text).code;
      column_.longest_text_bytes_ = std::max(column_.longest_text_bytes_, value.text.size());
    } else if (!value.is_null()) {
      column_.words_[row] = std::bit_cast<int64_t>(value.real);
      column_.has_reals_ = true;
    }
  }

  // Gives `row` the value that `earlier_row` has.
  void Repeat(size_t row, size_t earlier_row) {
    column_.types_[row] = column_.types_[earlier_row];
    column_.words_[row] = column_.words_[earlier_row];
  }

  // Gives the rows from `first_row` on the values that `source` has in `source_rows`.
  void CopyFrom(const Column& source, const RowMask& source_rows, size_t first_row);

  size_t text_bytes() const { return dictionary_.texts().footprint_bytes(); }
  size_t text_count() const { return dictionary_.size(); }

  Column Finish() &&;

 private:
  Column column_;
  Dictionary dictionary_;
};

// Remembers, for null and for each text of a column, the first row in which it was met. That lets a
// loop do its work once for each of them.
class FirstRowsOfTexts {
 public:
  explicit FirstRowsOfTexts(const Column& column)
      : column_(column), first_rows_(column.texts().size() + 1, kNotMet) {}

  // Returns the first row given to this that has the same value, or `row` itself for a number.
  size_t Meet(size_t row) {
    const Value::Type type = column_.types()[row];
    if (type == Value::Type::kInteger || type == Value::Type::kReal) return row;
    uint32_t& first_row = first_rows_[column_.words()[row] + (type == Value::Type::kText ? 1 : 0)];
    if (first_row == kNotMet) first_row = row;
    return first_row;
  }

 private:
  static constexpr uint32_t kNotMet = UINT32_MAX;

  const Column& column_;
  std::vector<uint32_t> first_rows_;  // That of null, and then those of the texts.
};

}  // namespace coppice::query
