#include "storage/query/execute/key_order_stream.h"

#include <algorithm>
#include <memory>
#include <optional>
#include <ranges>
#include <string>
#include <utility>

#include "scheduler/stoppable_sort.h"
#include "storage/base/status_macros.h"
#include "storage/query/execute/gather.h"
#include "storage/query/execute/row_gatherers.h"
#include "storage/query/execute/strategy.h"

namespace coppice::query {
namespace {

// The first window is small, so that a LIMIT ends the query early. Each later one is twice as
// large, unless the rows took much memory.
constexpr size_t kFirstWindowKeys = 256;
constexpr size_t kLargestWindowKeys = 1 << 18;
constexpr size_t kTargetWindowBytes = 16 << 20;
// A window whose rows exceed a limit is tried again, smaller by this factor.
constexpr size_t kWindowRetryDivisor = 8;

// Cached columns are in no order, so the rows that pass have to be sorted. That pays only if WHERE
// turns most rows away.
constexpr size_t kKeysPerRowWorthSorting = 4;

size_t ShrinkWindow(size_t window_keys, size_t divisor) {
  return (window_keys + divisor - 1) / divisor;
}

size_t NextWindowKeys(size_t window_keys, size_t window_bytes) {
  if (window_bytes >= kTargetWindowBytes) return ShrinkWindow(window_keys, /*divisor=*/2);
  return std::min(2 * window_keys, kLargestWindowKeys);
}

// It begins by looking each key up. If few rows pass and many keys remain, it finds all the rows
// that pass in cached columns, and takes each later window's rows from those. The windows stay the
// same, so that an error in WHERE comes just as early, and not at all after the LIMIT.
class KeyOrderStream {
 public:
  KeyOrderStream(const Query& query, const View& view, const TwoThreeTree& keys, const Work& work,
                 Output& output)
      : query_(query), view_(view), keys_(keys), work_(work), output_(output) {}

  absl::Status Run() {
    size_t window_keys = std::min(kFirstWindowKeys, output_.rows_wanted());

    while (keys_left() > 0 && output_.rows_wanted() > 0) {
      if (!has_tried_columns_ && AreColumnsWorthTrying()) FindPassingRowsInColumns();

      window_keys = std::min(window_keys, keys_left());
      const size_t first_rank = is_backwards() ? keys_left() - window_keys : keys_done_;
      const RankRange window{.begin = first_rank, .end = first_rank + window_keys};

      absl::StatusOr<Rows> rows = passing_ ? TakePassingRows(window) : LookUpRows(window);
      if (absl::IsResourceExhausted(rows.status()) && passing_) {
        passing_.reset();  // The window may fit without it.
        table_.reset();
        continue;
      }
      if (absl::IsResourceExhausted(rows.status()) && window_keys > 1) {
        window_keys = ShrinkWindow(window_keys, kWindowRetryDivisor);
        continue;
      }
      COPPICE_RETURN_IF_ERROR(rows.status());
      COPPICE_RETURN_IF_ERROR(SendWindow(*rows));

      keys_done_ += window_keys;
      rows_found_ += rows->rope.size();
      window_keys = NextWindowKeys(window_keys, rows->memory.needed_bytes());
    }
    return absl::OkStatus();
  }

 private:
  size_t keys_left() const { return keys_.size() - keys_done_; }
  bool is_backwards() const {
    return !query_.order_by.empty() && query_.order_by.front().descending;
  }

  absl::StatusOr<Rows> LookUpRows(RankRange window) const {
    const EntryScan scan = EntryScan::OfKeys(view_.contents.entries, keys_.Slice(window));
    COPPICE_ASSIGN_OR_RETURN(RowsInOrder all,
                             Gather<RowsInOrder>(query_, view_.clock, work_).InScanOrder(scan));
    return std::move(all.rows);
  }

  // It expects the keys that remain to give rows as often as those that it has read.
  bool AreColumnsWorthTrying() const {
    if (query_.where == nullptr || keys_done_ < kFirstWindowKeys) return false;
    if (rows_found_ * kKeysPerRowWorthSorting > keys_done_) return false;

    const size_t keys_per_row = keys_done_ / (rows_found_ + 1);
    const size_t keys_to_limit = std::min(output_.rows_wanted(), keys_left()) * keys_per_row;
    return ShouldUseColumns(query_, view_, std::min(keys_to_limit, keys_left()), work_.columns);
  }

  // If too many rows pass after all, the lookups go on. So they do after a row's error, which they
  // meet in its turn, if they get so far.
  void FindPassingRowsInColumns() {
    has_tried_columns_ = true;
    table_ = work_.columns->TableOf(view_, query_.fields, work_);
    if (table_ == nullptr) return;

    absl::StatusOr<PassingRows> passing =
        Gather<PassingRows>(query_, view_.clock, work_).InAnyOrder(*table_);
    const auto by_key = [](const SourceRow& a, const SourceRow& b) { return a.key < b.key; };
    if (passing.ok() && SortUnlessStopped(passing->rows, work_.stop, by_key).ok()) {
      passing_.emplace(*std::move(passing));
    } else {
      table_.reset();
    }
  }

  std::string KeyAt(size_t rank) const {
    std::string found;
    keys_.VisitKeys({.begin = rank, .end = rank + 1}, [&](std::string_view key) { found = key; });
    return found;
  }

  absl::StatusOr<Rows> TakePassingRows(RankRange window) const {
    const std::vector<SourceRow>& all = passing_->rows;
    const std::span<const SourceRow> sources(
        std::ranges::lower_bound(all, KeyAt(window.begin), {}, &SourceRow::key),
        std::ranges::upper_bound(all, KeyAt(window.end - 1), {}, &SourceRow::key));

    const auto evaluate_batch = [&](Rows& rows, size_t begin, size_t end) {
      Evaluator evaluator(query_, work_.stop);
      std::string row_buffer;
      for (const SourceRow& source : sources.subspan(begin, end - begin)) {
        evaluator.SetRow(source);
        rows.Add(Row(/*sort_key=*/"", query_, evaluator, row_buffer));
        COPPICE_RETURN_IF_ERROR(rows.memory.ReserveFrom(work_.memory));
        COPPICE_RETURN_IF_ERROR(work_.CheckStop());
      }
      return evaluator.status();
    };
    COPPICE_RETURN_IF_ERROR(work_.CheckStop());
    return work_.scheduler.TryReduce<Rows>(sources.size(), evaluate_batch, Rows::Join,
                                           {.stop = work_.stop});
  }

  absl::Status SendWindow(Rows& rows) {
    const std::vector<std::span<Row>> chunks = rows.rope.Chunks();
    const auto in_key_order = std::views::join(chunks);
    if (is_backwards()) return output_.SendInOrder(std::views::reverse(in_key_order));
    return output_.SendInOrder(in_key_order);
  }

  const Query& query_;
  const View& view_;
  const TwoThreeTree& keys_;
  const Work& work_;
  Output& output_;

  size_t keys_done_ = 0;
  size_t rows_found_ = 0;

  bool has_tried_columns_ = false;
  std::shared_ptr<const ColumnTable> table_;
  std::optional<PassingRows> passing_;  // In key order. They point into the table.
};

}  // namespace

absl::Status StreamInKeyOrder(const Query& query, const View& view, const TwoThreeTree& keys,
                              const Work& work, Output& output) {
  return KeyOrderStream(query, view, keys, work, output).Run();
}

}  // namespace coppice::query
