#include "storage/query/execute/rows.h"

#include <algorithm>
#include <bit>
#include <cstring>
#include <iterator>
#include <span>

#include "scheduler/stoppable_sort.h"
#include "storage/base/limits.h"
#include "storage/base/status_macros.h"

namespace coppice::query {
namespace {

// No cell's type has this value. A byte for the error's code follows it, and then the message.
constexpr char kErrorMark = 0x7F;

void AppendError(const absl::Status& error, std::string& bytes) {
  bytes += kErrorMark;
  bytes += static_cast<char>(error.code());
  bytes.append(error.message().data(), error.message().size());
}

absl::Status ReadError(const char* mark, const char* end) {
  const char* code = mark + 1;
  return {static_cast<absl::StatusCode>(*code), std::string(code + 1, end)};
}

uint64_t WordOfCell(const Value& cell) {
  if (cell.is_text()) return cell.text.size();
  if (cell.is_integer()) return cell.integer;
  if (cell.is_null()) return 0;
  return std::bit_cast<uint64_t>(cell.real);
}

void AppendCell(const Value& cell, std::string& bytes) {
  const uint64_t word = WordOfCell(cell);
  bytes += static_cast<char>(cell.type);
  bytes.append(reinterpret_cast<const char*>(&word), sizeof word);
  bytes.append(cell.text);
}

// Reads the cell that begins at `next`, and returns where it ends.
const char* ReadCell(const char* next, Value& cell) {
  cell.type = static_cast<Value::Type>(*next);
  ++next;

  // A real shares its bytes with the integer, so this restores either.
  std::memcpy(&cell.integer, next, sizeof cell.integer);
  next += sizeof cell.integer;

  if (cell.is_text()) {
    const auto text_bytes = static_cast<size_t>(cell.integer);
    cell.text = std::string_view(next, text_bytes);
    next += text_bytes;
  }
  return next;
}

}  // namespace

Row::Row(std::string_view sort_key, const Query& query, Evaluator& evaluator, std::string& buffer) {
  buffer = sort_key;
  const absl::Status status = evaluator.EvaluateApart([&] {
    for (const Query::Column& column : query.columns) {
      // A row past the limit is refused when it is sent, so the rest of it need not be kept.
      if (buffer.size() - sort_key.size() > kMaxRowBytes) break;
      AppendCell(evaluator.Evaluate(*column.expression), buffer);
    }
  });
  if (!status.ok()) {
    buffer = sort_key;
    AppendError(status, buffer);
  }

  sort_key_bytes_ = sort_key.size();
  total_bytes_ = buffer.size();
  bytes_ = std::make_unique_for_overwrite<char[]>(total_bytes_);
  buffer.copy(bytes_.get(), total_bytes_);
}

absl::Status Row::ReadCells(std::vector<Value>& cells) const {
  cells.clear();
  const char* next = bytes_.get() + sort_key_bytes_;
  const char* const end = bytes_.get() + total_bytes_;
  if (next < end && *next == kErrorMark) return ReadError(next, end);

  while (next < end) {
    Value& cell = cells.emplace_back();
    next = ReadCell(next, cell);
  }
  return absl::OkStatus();
}

Rows Rows::Join(Rows left, Rows right) {
  left.rope = ConcRope<Row>::Concatenate(std::move(left.rope), std::move(right.rope));
  left.memory.Absorb(right.memory);
  return left;
}

absl::StatusOr<std::string> Rows::KeepLeast(size_t count, const std::stop_token& stop) {
  std::vector<Row> all;
  all.reserve(rope.size());
  for (const std::span<Row> chunk : rope.Chunks()) {
    std::ranges::move(chunk, std::back_inserter(all));
  }

  const size_t last_kept = count - 1;
  COPPICE_RETURN_IF_ERROR(PlaceNthUnlessStopped(all, last_kept, stop, BySortKey()));
  std::string greatest_kept_key(all[last_kept].sort_key());

  // Starting afresh gives back the memory that was reserved for the dropped rows.
  *this = Rows();
  for (Row& row : std::span(all).first(count)) Add(std::move(row));
  return greatest_kept_key;
}

void AppendOrderByKeys(const Query& query, Evaluator& evaluator, std::string& sort_key) {
  for (const Query::SortKey& term : query.order_by) {
    const size_t term_begin = sort_key.size();
    evaluator.AppendSortKeyOf(*term.expression, sort_key);
    if (term.descending) ReverseOrderOf(std::span(sort_key).subspan(term_begin));
  }
}

// No value's sort key is a prefix of another's, so inverting the bits reverses their order.
void ReverseOrderOf(std::span<char> sort_key) {
  for (char& byte : sort_key) byte = static_cast<char>(~byte);
}

}  // namespace coppice::query
