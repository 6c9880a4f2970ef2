#include "storage/query/execute/output.h"

#include <fmt/core.h>

#include <algorithm>

#include "scheduler/stoppable_sort.h"
#include "storage/base/limits.h"

namespace coppice::query {
namespace {

absl::Status SortEachRun(std::vector<std::span<Row>>& runs, const Work& work) {
  const auto sort_runs = [&](size_t begin, size_t end) {
    for (size_t i = begin; i < end; ++i) {
      COPPICE_RETURN_IF_ERROR(SortUnlessStopped(runs[i], work.stop, BySortKey()));
    }
    return absl::OkStatus();
  };
  return work.scheduler.TryFor(runs.size(), sort_runs, {.max_batch = 1, .stop = work.stop});
}

}  // namespace

absl::Status Output::SortAndSend(Rows rows, const Work& work) {
  if (rows_wanted() > 0 && rows.rope.size() / 2 > rows_wanted()) {
    COPPICE_RETURN_IF_ERROR(rows.KeepLeast(rows_wanted(), work.stop).status());
    COPPICE_RETURN_IF_ERROR(rows.memory.ReserveFrom(work.memory));
  }

  std::vector<std::span<Row>> runs = rows.rope.Chunks();
  COPPICE_RETURN_IF_ERROR(SortEachRun(runs, work));

  // The runs form a heap, whose top is the run with the least first row. No run in it is empty.
  const auto begins_later = [](std::span<Row> a, std::span<Row> b) {
    return a.front().sort_key() > b.front().sort_key();
  };
  std::ranges::make_heap(runs, begins_later);

  while (!runs.empty() && rows_wanted() > 0) {
    COPPICE_RETURN_IF_ERROR(work.CheckStop());
    std::ranges::pop_heap(runs, begins_later);
    std::span<Row>& least_run = runs.back();
    COPPICE_RETURN_IF_ERROR(SkipOrSend(least_run.front()));

    least_run = least_run.subspan(1);
    if (least_run.empty()) {
      runs.pop_back();
    } else {
      std::ranges::push_heap(runs, begins_later);
    }
  }
  return absl::OkStatus();
}

absl::Status Output::SkipOrSend(const Row& row) {
  if (rows_to_skip_ > 0) {
    --rows_to_skip_;
    return absl::OkStatus();
  }

  --rows_to_send_;
  if (row.cell_bytes() > kMaxRowBytes) {
    return absl::ResourceExhaustedError(
        fmt::format("a row is longer than {} bytes; select less of it", kMaxRowBytes));
  }
  COPPICE_RETURN_IF_ERROR(row.ReadCells(cells_));
  return sink_(cells_);
}

}  // namespace coppice::query
