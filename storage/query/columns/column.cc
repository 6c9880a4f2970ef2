#include "storage/query/columns/column.h"

#include <utility>

namespace coppice::query {

Column Column::Repeating(const Value& value, size_t rows) {
  ColumnBuilder builder(/*rows=*/1);
  builder.Set(0, value);
  Column column = std::move(builder).Finish();

  const size_t padded_rows = BlocksFor(rows) * kRowsPerBlock;
  const int64_t word = column.words_.front();
  column.types_.assign(padded_rows, value.type);
  // The compiler uses vector instructions for a loop whose length it knows.
  column.words_.resize(padded_rows);
  for (size_t first_row = 0; first_row < padded_rows; first_row += kRowsPerBlock) {
    std::fill_n(&column.words_[first_row], kRowsPerBlock, word);
  }
  return column;
}

Column Column::OfReals(std::vector<int64_t> words, const RowMask& rows) {
  Column column;
  column.has_reals_ = true;
  column.types_.assign(words.size(), Value::Type::kReal);
  column.words_ = std::move(words);

  const RowMask null_rows = RowMask::AllOf(column.words_.size()) - rows;
  null_rows.ForEach([&](size_t row) {
    column.types_[row] = Value::Type::kNull;
    column.words_[row] = 0;
  });
  return column;
}

ColumnBuilder::ColumnBuilder(size_t rows) {
  const size_t padded_rows = BlocksFor(rows) * kRowsPerBlock;
  column_.types_.resize(padded_rows, Value::Type::kNull);
  column_.words_.resize(padded_rows);
}

void ColumnBuilder::CopyFrom(const Column& source, const RowMask& source_rows, size_t first_row) {
  // Each different text is looked up only once.
  constexpr int64_t kNotCopied = -1;
  std::vector<int64_t> own_codes(source.texts().size(), kNotCopied);

  size_t row = first_row;
  source_rows.ForEach([&](size_t source_row) {
    const Value value = source[source_row];
    if (!value.is_text()) {
      Set(row, value);
    } else if (int64_t& code = own_codes[source.words_[source_row]]; code == kNotCopied) {
      Set(row, value);
      code = column_.words_[row];
    } else {
      column_.types_[row] = Value::Type::kText;
      column_.words_[row] = code;
    }
    ++row;
  });
}

Column ColumnBuilder::Finish() && {
  column_.texts_ = std::move(dictionary_).TakeTexts();
  column_.texts_.ShrinkToFit();
  return std::move(column_);
}

}  // namespace coppice::query
