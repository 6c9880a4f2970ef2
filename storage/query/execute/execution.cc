#include "storage/query/execute/execution.h"

#include <algorithm>
#include <memory>
#include <optional>
#include <ranges>
#include <utility>

#include "scheduler/out_of_memory.h"
#include "storage/base/status_macros.h"
#include "storage/query/execute/groups.h"
#include "storage/query/execute/strategy.h"
#include "storage/query/plan/planner.h"
#include "storage/state/keyspace/entry_scan.h"

namespace coppice::query {
namespace {

// A result in key order is found a window of keys at a time. The first window is small, so that a
// LIMIT ends the query early. Each later one is twice as large, unless the rows took much memory.
constexpr size_t kFirstWindowKeys = 256;
constexpr size_t kLargestWindowKeys = 1 << 18;
constexpr size_t kTargetWindowBytes = 16 << 20;
// A window whose rows exceed a limit is tried again, smaller by this factor.
constexpr size_t kWindowRetryDivisor = 8;

size_t ShrinkWindow(size_t window_keys, size_t divisor) {
  return (window_keys + divisor - 1) / divisor;
}

size_t NextWindowKeys(size_t window_keys, size_t window_bytes) {
  if (window_bytes >= kTargetWindowBytes) return ShrinkWindow(window_keys, /*divisor=*/2);
  return std::min(2 * window_keys, kLargestWindowKeys);
}

// What one worker has gathered for a query without groups.
struct WorkerRows {
  static WorkerRows Join(WorkerRows left, WorkerRows right) {
    return {.rows = Rows::Join(std::move(left.rows), std::move(right.rows))};
  }

  Rows rows;
  // Once this is set, the worker has enough rows up to this sort key to fill the LIMIT.
  std::optional<std::string> cutoff;
  // Scratch space that is kept from row to row.
  std::string sort_key;
  std::string row_buffer;
};

// One run of one query.
class Execution {
 public:
  Execution(const Query& query, const View& view, const Work& work, RowSink sink)
      : query_(query), view_(view), work_(work), output_(query, sink) {}

  absl::Status Run() {
    if (output_.rows_wanted() == 0) return absl::OkStatus();
    COPPICE_ASSIGN_OR_RETURN(const TwoThreeTree keys, FindKeysToRead());

    const Strategy strategy = ChooseStrategy(query_);
    if (strategy == Strategy::kStreamInKeyOrder) return StreamInKeyOrder(keys);

    const EntryScan scan = ScanInAnyOrder(keys);
    const bool has_groups = strategy == Strategy::kGroupAndSort;
    COPPICE_ASSIGN_OR_RETURN(Rows rows, has_groups ? GatherGroups(scan) : GatherRowsToSort(scan));
    return output_.SortAndSend(std::move(rows), work_);
  }

 private:
  absl::StatusOr<TwoThreeTree> FindKeysToRead() const {
    const std::optional<KeyPlan> plan = PlanKeys(query_, view_.contents);
    if (!plan) return view_.contents.index.order;
    return plan->FindKeys(work_);
  }

  // For more than half of the keys, walking the whole Ctrie is quicker than looking each one up.
  // WHERE is tested on every row, so the additional entries do no harm.
  EntryScan ScanInAnyOrder(const TwoThreeTree& keys) const {
    const Contents& contents = view_.contents;
    const size_t entry_count = contents.index.order.size();
    if (keys.size() > entry_count / 2) return EntryScan::OfAll(contents.entries, entry_count);
    return EntryScan::OfKeys(contents.entries, keys);
  }

  // Reads the scan in parallel. Each worker has a Partial, and for each live row that passes WHERE
  // it calls `Status add(Partial&, const Entry&, Evaluator&)` with the evaluator on that row. The
  // partials are then combined, in the order of the scan, by `Partial join(Partial, Partial)`.
  template <class Partial, class Add, class Join>
  absl::StatusOr<Partial> Gather(const EntryScan& scan, const Add& add, const Join& join) const {
    struct Worker {
      Partial partial;
      std::unique_ptr<Evaluator> evaluator;  // Made for the worker's first batch.
    };

    const auto read_batch = [&](Worker& worker, size_t begin, size_t end) {
      if (!worker.evaluator) worker.evaluator = std::make_unique<Evaluator>(query_, work_.stop);
      Evaluator& evaluator = *worker.evaluator;

      absl::Status status;
      scan.ForEach(begin, end, [&](const Entry& entry) {
        if (!entry.IsLiveAt(view_.clock)) return true;
        evaluator.SetRow(&entry);
        if (evaluator.Passes(query_.where)) status = add(worker.partial, entry, evaluator);
        return status.ok() && !work_.stop.stop_requested();
      });
      status.Update(evaluator.status());
      return status;
    };
    const auto join_workers = [&](Worker left, Worker right) {
      return Worker{.partial = join(std::move(left.partial), std::move(right.partial))};
    };

    COPPICE_ASSIGN_OR_RETURN(
        Worker all, work_.scheduler.TryReduce<Worker>(scan.size(), read_batch, join_workers,
                                                      scan.Options(work_.stop)));
    // A stop request may have cut a batch or a join short without any error.
    COPPICE_RETURN_IF_ERROR(work_.CheckStop());
    return std::move(all.partial);
  }

  absl::StatusOr<Rows> GatherGroups(const EntryScan& scan) const {
    const auto add = [this](Groups& groups, const Entry& entry, Evaluator& evaluator) {
      groups.Add(query_, entry, evaluator);
      return groups.memory.ReserveFrom(work_.memory);
    };
    const auto join = [this](Groups left, Groups right) {
      return Groups::Join(query_, std::move(left), std::move(right), work_.stop);
    };
    COPPICE_ASSIGN_OR_RETURN(Groups groups, Gather<Groups>(scan, add, join));
    return groups.Finish(query_, work_);
  }

  // Whenever a worker has more than twice the rows that are wanted, it drops all but the least.
  absl::StatusOr<Rows> GatherRowsToSort(const EntryScan& scan) const {
    const size_t rows_wanted = output_.rows_wanted();
    const auto add = [&](WorkerRows& own, const Entry& entry, Evaluator& evaluator) {
      // Ties in ORDER BY go by the entry's key.
      own.sort_key.clear();
      AppendOrderByKeys(query_, evaluator, own.sort_key);
      own.sort_key += entry.key();
      if (own.cutoff && own.sort_key > *own.cutoff) return absl::OkStatus();

      own.rows.Add(Row(own.sort_key, query_, evaluator, own.row_buffer));
      if (own.rows.rope.size() / 2 > rows_wanted) {
        COPPICE_ASSIGN_OR_RETURN(own.cutoff, own.rows.KeepLeast(rows_wanted, work_.stop));
      }
      return own.rows.memory.ReserveFrom(work_.memory);
    };
    COPPICE_ASSIGN_OR_RETURN(WorkerRows all, Gather<WorkerRows>(scan, add, WorkerRows::Join));
    return std::move(all.rows);
  }

  // The rows have no sort keys.
  absl::StatusOr<Rows> GatherRowsInScanOrder(const EntryScan& scan) const {
    const auto add = [this](WorkerRows& own, const Entry&, Evaluator& evaluator) {
      own.rows.Add(Row(/*sort_key=*/"", query_, evaluator, own.row_buffer));
      return own.rows.memory.ReserveFrom(work_.memory);
    };
    COPPICE_ASSIGN_OR_RETURN(WorkerRows all, Gather<WorkerRows>(scan, add, WorkerRows::Join));
    return std::move(all.rows);
  }

  absl::Status StreamInKeyOrder(const TwoThreeTree& keys) {
    size_t window_keys = std::min(kFirstWindowKeys, output_.rows_wanted());
    size_t keys_done = 0;

    while (keys_done < keys.size() && output_.rows_wanted() > 0) {
      const size_t keys_left = keys.size() - keys_done;
      window_keys = std::min(window_keys, keys_left);
      const size_t first_rank = streams_backwards() ? keys_left - window_keys : keys_done;
      const RankRange window{.begin = first_rank, .end = first_rank + window_keys};

      absl::StatusOr<Rows> rows =
          GatherRowsInScanOrder(EntryScan::OfKeys(view_.contents.entries, keys.Slice(window)));
      if (absl::IsResourceExhausted(rows.status()) && window_keys > 1) {
        window_keys = ShrinkWindow(window_keys, kWindowRetryDivisor);
        continue;
      }
      COPPICE_RETURN_IF_ERROR(rows.status());
      COPPICE_RETURN_IF_ERROR(SendWindow(*rows));

      keys_done += window_keys;
      window_keys = NextWindowKeys(window_keys, rows->memory.needed_bytes());
    }
    return absl::OkStatus();
  }

  absl::Status SendWindow(Rows& rows) {
    const std::vector<std::span<Row>> chunks = rows.rope.Chunks();
    const auto in_key_order = std::views::join(chunks);
    if (streams_backwards()) return output_.SendInOrder(std::views::reverse(in_key_order));
    return output_.SendInOrder(in_key_order);
  }

  bool streams_backwards() const {
    return !query_.order_by.empty() && query_.order_by.front().descending;
  }

  const Query& query_;
  const View& view_;
  const Work& work_;
  Output output_;
};

}  // namespace

absl::Status Execute(const Query& query, const View& view, const Work& work, RowSink sink) {
  return RefuseIfOutOfMemory([&] { return Execution(query, view, work, sink).Run(); });
}

}  // namespace coppice::query
