#include "storage/query/execute/execution.h"

#include <fmt/core.h>

#include <algorithm>
#include <optional>
#include <ranges>
#include <utility>

#include "scheduler/out_of_memory.h"
#include "storage/base/status_macros.h"
#include "storage/query/execute/groups.h"
#include "storage/query/plan/key_plan.h"
#include "storage/state/keyspace/entry_scan.h"

namespace coppice::query {
namespace {

constexpr size_t kFirstWindowKeys = 256;
constexpr size_t kLargestWindowKeys = 1 << 18;
constexpr size_t kWindowBytes = 16 << 20;

bool NeedsGroups(const Query& query) { return query.is_grouped() || query.distinct; }

bool IsInKeyOrder(const Query& query) {
  return !NeedsGroups(query) &&
         (query.order_by.empty() || query.order_by[0].expression->op == Op::kKey);
}

// One worker's rows. With a LIMIT, it keeps only those that may be among the first.
struct Candidates {
  Rows rows;
  std::optional<std::string> worst;
  std::string order;
  std::string buffer;
};

class Execution {
 public:
  Execution(const Query& query, const View& view, const Work& work, RowSink sink)
      : query_(query), view_(view), work_(work), output_(query, sink) {}

  absl::Status Run() {
    if (output_.wanted() == 0) return absl::OkStatus();
    const Contents& contents = view_.contents;
    const std::optional<KeyPlan> plan = KeyPlan::For(query_, contents);
    TwoThreeTree keys = contents.index.order;
    if (plan) {
      COPPICE_ASSIGN_OR_RETURN(keys, plan->Keys(work_));
    }
    if (IsInKeyOrder(query_)) return SendInKeyOrder(keys);
    const size_t all = contents.index.order.size();
    const EntryScan scan = keys.size() <= all / 2 ? EntryScan::OfKeys(contents.entries, keys)
                                                  : EntryScan::OfAll(contents.entries, all);
    COPPICE_ASSIGN_OR_RETURN(Rows rows,
                             NeedsGroups(query_) ? GatherGroups(scan) : GatherRows(scan, true));
    return output_.SendSorted(std::move(rows), work_);
  }

 private:
  // Calls `Status add(Partial&, const Entry&, Evaluator&)` for each row that passes WHERE.
  template <class Partial>
  absl::StatusOr<Partial> Gather(const EntryScan& scan, const auto& add, const auto& join) const {
    struct Worker {
      Partial partial;
      std::unique_ptr<Evaluator> evaluator;
    };
    const auto kernel = [&](Worker& worker, size_t begin, size_t end) {
      if (!worker.evaluator) worker.evaluator = std::make_unique<Evaluator>(query_, work_.stop);
      Evaluator& evaluator = *worker.evaluator;
      absl::Status status;
      scan.ForEach(begin, end, [&](const Entry& entry) {
        if (!entry.IsLiveAt(view_.clock)) return true;
        evaluator.SetRow(&entry);
        if (evaluator.Holds(query_.where)) status = add(worker.partial, entry, evaluator);
        return status.ok() && !work_.stop.stop_requested();
      });
      status.Update(evaluator.status());
      return status;
    };
    const auto join_workers = [&](Worker left, Worker right) {
      return Worker{join(std::move(left.partial), std::move(right.partial))};
    };
    COPPICE_ASSIGN_OR_RETURN(Worker all,
                             work_.scheduler.TryReduce<Worker>(scan.size(), kernel, join_workers,
                                                               scan.Options(work_.stop)));
    COPPICE_RETURN_IF_ERROR(work_.CheckStop());
    return std::move(all.partial);
  }

  absl::StatusOr<Rows> GatherGroups(const EntryScan& scan) const {
    const auto add = [this](Groups& groups, const Entry& entry, Evaluator& evaluator) {
      groups.Add(query_, entry, evaluator);
      return groups.memory.Check(work_.memory);
    };
    const auto join = [this](Groups left, Groups right) {
      return Groups::Join(query_, std::move(left), std::move(right), work_.stop);
    };
    COPPICE_ASSIGN_OR_RETURN(Groups groups, Gather<Groups>(scan, add, join));
    return groups.Finish(query_, work_);
  }

  absl::StatusOr<Rows> GatherRows(const EntryScan& scan, bool to_sort) const {
    const size_t wanted = to_sort ? output_.wanted() : SIZE_MAX;
    const auto add = [&](Candidates& own, const Entry& entry, Evaluator& evaluator) {
      own.order.clear();
      if (to_sort) AppendOrder(query_, evaluator, own.order);
      if (to_sort) own.order += entry.key();
      if (own.worst && own.order > *own.worst) return absl::OkStatus();
      own.rows.Add({own.order, query_, evaluator, own.buffer});
      if (own.rows.rope.size() / 2 > wanted) {
        COPPICE_ASSIGN_OR_RETURN(own.worst, own.rows.KeepFirst(wanted, work_.stop));
      }
      return own.rows.memory.Check(work_.memory);
    };
    const auto join = [](Candidates left, Candidates right) {
      return Candidates{Rows::Join(std::move(left.rows), std::move(right.rows))};
    };
    COPPICE_ASSIGN_OR_RETURN(Candidates all, Gather<Candidates>(scan, add, join));
    return std::move(all.rows);
  }

  // Windows grow, so that a LIMIT stops early, and shrink if their rows are large.
  absl::Status SendInKeyOrder(const TwoThreeTree& keys) {
    const bool backwards = !query_.order_by.empty() && query_.order_by[0].descending;
    size_t window = std::min(kFirstWindowKeys, output_.wanted());
    for (size_t done = 0; done < keys.size() && output_.wanted() > 0;) {
      window = std::min(window, keys.size() - done);
      const size_t first = backwards ? keys.size() - done - window : done;
      absl::StatusOr<Rows> rows = GatherRows(
          EntryScan::OfKeys(view_.contents.entries, keys.Slice({first, first + window})), false);
      if (absl::IsResourceExhausted(rows.status()) && window > 1) {
        window = (window + 7) / 8;
        continue;
      }
      COPPICE_RETURN_IF_ERROR(rows.status());
      const std::vector<std::span<Row>> chunks = rows->rope.Chunks();
      const auto in_order = std::views::join(chunks);
      COPPICE_RETURN_IF_ERROR(backwards ? Send(std::views::reverse(in_order)) : Send(in_order));
      done += window;
      window = rows->memory.bytes() < kWindowBytes ? std::min(2 * window, kLargestWindowKeys)
                                                   : (window + 1) / 2;
    }
    return absl::OkStatus();
  }

  absl::Status Send(auto rows) {
    for (const Row& row : rows) {
      if (output_.wanted() == 0) break;
      COPPICE_RETURN_IF_ERROR(output_.Send(row));
    }
    return absl::OkStatus();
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

std::vector<std::string> Explain(const Query& query, const View& view, unsigned workers) {
  std::vector<std::string> lines;
  if (const std::optional<KeyPlan> plan = KeyPlan::For(query, view.contents)) {
    plan->Explain("", lines);
  } else {
    lines.push_back(fmt::format("full scan ({} keys)", view.contents.index.order.size()));
  }
  lines.push_back(fmt::format("read on {} workers{}", workers,
                              IsInKeyOrder(query) ? ", streaming in key order" : ""));
  if (query.where != nullptr) lines.push_back(fmt::format("filter: {}", query.where->source));
  for (const Expression* term : query.group_by)
    lines.push_back(fmt::format("group by: {}", term->source));
  for (const Expression* aggregate : query.aggregates)
    lines.push_back(fmt::format("aggregate: {}", aggregate->source));
  if (query.having != nullptr)
    lines.push_back(fmt::format("filter groups: {}", query.having->source));
  if (query.distinct) lines.emplace_back("remove repeated rows");
  const bool limited = query.limit != SIZE_MAX;
  if (!IsInKeyOrder(query))
    lines.emplace_back(limited && !NeedsGroups(query) ? "sort, keeping only the first" : "sort");
  if (query.offset > 0) lines.push_back(fmt::format("skip {} rows", query.offset));
  if (limited) lines.push_back(fmt::format("stop after {} rows", query.limit));
  return lines;
}

}  // namespace coppice::query
