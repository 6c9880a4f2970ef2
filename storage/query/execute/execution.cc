#include "storage/query/execute/execution.h"

#include <memory>
#include <optional>
#include <utility>

#include "scheduler/out_of_memory.h"
#include "storage/base/status_macros.h"
#include "storage/query/execute/gather.h"
#include "storage/query/execute/groups.h"
#include "storage/query/execute/key_order_stream.h"
#include "storage/query/execute/row_gatherers.h"
#include "storage/query/execute/strategy.h"
#include "storage/query/plan/planner.h"
#include "storage/state/keyspace/entry_scan.h"

namespace coppice::query {
namespace {

// One run of one query.
class Execution {
 public:
  Execution(const Query& query, const View& view, const Work& work, RowSink sink)
      : query_(query), view_(view), work_(work), output_(query, sink) {}

  absl::Status Run() {
    if (output_.rows_wanted() == 0) return absl::OkStatus();
    COPPICE_ASSIGN_OR_RETURN(const TwoThreeTree keys, FindKeysToRead());

    if (ChooseStrategy(query_) == Strategy::kStreamInKeyOrder) {
      return StreamInKeyOrder(query_, view_, keys, work_, output_);
    }
    COPPICE_ASSIGN_OR_RETURN(Rows rows, FindRows(keys));
    return output_.SortAndSend(std::move(rows), work_);
  }

 private:
  absl::StatusOr<TwoThreeTree> FindKeysToRead() const {
    const std::optional<KeyPlan> plan = PlanKeys(query_, view_.contents);
    if (!plan) return view_.contents.index.order;
    return plan->FindKeys(work_);
  }

  absl::StatusOr<Rows> FindRows(const TwoThreeTree& keys) const {
    // For more than half of the keys, walking the whole Ctrie is quicker than looking each one up.
    // WHERE is tested on every row, so the additional entries do no harm.
    const Contents& contents = view_.contents;
    const size_t entry_count = contents.index.order.size();
    const bool scans_all = keys.size() > entry_count / 2;

    if (ShouldUseColumns(query_, view_, keys.size(), work_.columns)) {
      if (const auto table = work_.columns->TableOf(view_, query_.fields, work_)) {
        // A table has all the rows. An error does not count if it is on one that `keys` leave out.
        absl::StatusOr<Rows> rows = GatherFrom(*table);
        if (rows.ok() || scans_all) return rows;
      }
    }
    return GatherFrom(scans_all ? EntryScan::OfAll(contents.entries, entry_count)
                                : EntryScan::OfKeys(contents.entries, keys));
  }

  template <class Source>
  absl::StatusOr<Rows> GatherFrom(const Source& source) const {
    if (ChooseStrategy(query_) == Strategy::kGroupAndSort) {
      COPPICE_ASSIGN_OR_RETURN(Groups groups,
                               Gather<Groups>(query_, view_.clock, work_).InAnyOrder(source));
      return groups.Finish();
    }
    COPPICE_ASSIGN_OR_RETURN(RowsToSort all,
                             Gather<RowsToSort>(query_, view_.clock, work_).InAnyOrder(source));
    return std::move(all.rows);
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
