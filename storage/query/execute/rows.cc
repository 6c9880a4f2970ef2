#include "storage/query/execute/rows.h"

#include <algorithm>
#include <bit>
#include <cstring>
#include <utility>

#include "scheduler/stoppable_sort.h"
#include "storage/base/limits.h"
#include "storage/base/status_macros.h"

namespace coppice::query {
namespace {

constexpr auto kComesBefore = [](const Row& a, const Row& b) { return a.order() < b.order(); };

}  // namespace

Row::Row(std::string_view order, const Query& query, Evaluator& evaluator, std::string& buffer) {
  buffer = order;
  for (const Query::Column& column : query.columns) {
    // Past the limit the row is refused when it is sent, so the rest of it need not be kept.
    if (buffer.size() - order.size() > kMaxRowBytes) break;
    const Value cell = evaluator.Evaluate(*column.expression);
    const uint64_t word = cell.is_text()      ? cell.text.size()
                          : cell.is_integer() ? cell.integer
                          : cell.is_null()    ? 0
                                              : std::bit_cast<uint64_t>(cell.real);
    buffer += static_cast<char>(cell.type);
    buffer.append(reinterpret_cast<const char*>(&word), sizeof word).append(cell.text);
  }
  order_size_ = order.size();
  size_ = buffer.size();
  bytes_ = std::make_unique_for_overwrite<char[]>(size_);
  buffer.copy(bytes_.get(), size_);
}

void Row::Read(std::vector<Value>& cells) const {
  cells.clear();
  for (const char* next = bytes_.get() + order_size_; next < bytes_.get() + size_;
       next += cells.back().text.size()) {
    Value& cell = cells.emplace_back(Value{static_cast<Value::Type>(*next)});
    std::memcpy(&cell.integer, next + 1, sizeof cell.integer);
    next += 1 + sizeof cell.integer;
    if (cell.is_text()) cell.text = {next, static_cast<size_t>(cell.integer)};
  }
}

Rows Rows::Join(Rows left, Rows right) {
  left.rope = ConcRope<Row>::Concatenate(std::move(left.rope), std::move(right.rope));
  left.memory.Absorb(right.memory);
  return left;
}

absl::StatusOr<std::string> Rows::KeepFirst(size_t count, const std::stop_token& stop) {
  std::vector<Row> all;
  all.reserve(rope.size());
  for (const std::span<Row> chunk : rope.Chunks())
    std::ranges::move(chunk, std::back_inserter(all));
  COPPICE_RETURN_IF_ERROR(PlaceNthUnlessStopped(all, count - 1, stop, kComesBefore));
  std::string last(all[count - 1].order());
  *this = {};
  for (Row& row : std::span(all).first(count)) Add(std::move(row));
  return last;
}

void AppendOrder(const Query& query, Evaluator& evaluator, std::string& order) {
  for (const auto& [expression, descending] : query.order_by) {
    const size_t start = order.size();
    evaluator.AppendKey(*expression, order);
    for (size_t i = start; descending && i < order.size(); ++i)
      order[i] = static_cast<char>(~order[i]);
  }
}

absl::Status Output::Send(const Row& row) {
  if (skip_ > 0) {
    --skip_;
    return absl::OkStatus();
  }
  --left_;
  if (row.cell_bytes() > kMaxRowBytes) {
    return absl::ResourceExhaustedError(
        fmt::format("a row is longer than {} bytes; select less of it", kMaxRowBytes));
  }
  row.Read(cells_);
  return sink_(cells_);
}

absl::Status Output::SendSorted(Rows rows, const Work& work) {
  std::vector<std::span<Row>> runs = rows.rope.Chunks();
  const auto sort = [&](size_t begin, size_t end) {
    for (size_t i = begin; i < end; ++i) {
      COPPICE_RETURN_IF_ERROR(SortUnlessStopped(runs[i], work.stop, kComesBefore));
    }
    return absl::OkStatus();
  };
  COPPICE_RETURN_IF_ERROR(work.scheduler.TryFor(runs.size(), sort, {1, work.stop}));
  const auto later = [](std::span<Row> a, std::span<Row> b) {
    return kComesBefore(b.front(), a.front());
  };
  for (std::ranges::make_heap(runs, later); !runs.empty() && wanted() > 0;) {
    COPPICE_RETURN_IF_ERROR(work.CheckStop());
    std::ranges::pop_heap(runs, later);
    COPPICE_RETURN_IF_ERROR(Send(runs.back().front()));
    runs.back() = runs.back().subspan(1);
    runs.back().empty() ? runs.pop_back() : static_cast<void>(std::ranges::push_heap(runs, later));
  }
  return absl::OkStatus();
}

}  // namespace coppice::query
