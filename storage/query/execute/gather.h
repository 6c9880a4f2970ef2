// Goes through a query's rows in parallel, and gives those that pass WHERE to a *gatherer*. The
// rows come from entries, or from a table of cached columns.
//
// Each worker makes a gatherer of its own, as `Gatherer(query, work)`, and in the end they are
// joined. A gatherer has these methods:
//
//   // Takes the row that the evaluator is on.
//   absl::Status AddRow(Evaluator&);
//   // Takes all that another gatherer has. A stop request may leave that half done.
//   void Absorb(Gatherer&&);
//
// For a table, it also needs these. AddBatch must have the effect of AddRow for each of its rows.
//
//   // The expressions that it needs for every row.
//   std::vector<const Expression*> BatchTerms() const;
//   absl::Status AddBatch(const Batch&, Evaluator&);
#pragma once

#include <absl/status/statusor.h>

#include <cstddef>
#include <memory>
#include <span>
#include <utility>
#include <vector>

#include "storage/base/status_macros.h"
#include "storage/query/columns/table.h"
#include "storage/query/columns/vector_evaluator.h"
#include "storage/query/execute/batch.h"
#include "storage/query/sql/evaluator.h"
#include "storage/query/work.h"
#include "storage/query/worker_pool.h"
#include "storage/state/keyspace/entry_scan.h"

namespace coppice::query {

// The state of one thread that takes part.
template <class Gatherer>
class GatherWorker {
 public:
  GatherWorker(const Query& query, Time clock, const Work& work)
      : query_(query),
        clock_(clock),
        work_(work),
        gatherer_(query, work),
        evaluator_(query, work.stop),
        vector_evaluator_(query, work.stop) {}

  absl::Status ReadEntries(const EntryScan& scan, size_t begin, size_t end) {
    absl::Status status;
    scan.ForEach(begin, end, [&](const Entry& entry) {
      if (entry.IsLiveAt(clock_)) status = ReadRow(SourceRow::Of(entry));
      return status.ok() && !work_.stop.stop_requested();
    });
    status.Update(evaluator_.status());
    return status;
  }

  absl::Status ReadChunk(const Chunk& chunk) {
    if (chunk.size() == 0) return absl::OkStatus();
    const RowMask live_rows = chunk.RowsLiveAt(clock_);

    vector_evaluator_.SetChunk(chunk);
    Batch batch{.chunk = chunk, .rows = vector_evaluator_.Filter(query_.where, live_rows)};
    for (const Expression* term : gatherer_.BatchTerms()) {
      batch.terms.push_back(&vector_evaluator_.Evaluate(*term, batch.rows));
    }

    absl::Status status = vector_evaluator_.has_given_up() ? ReadRowByRow(chunk, live_rows)
                                                           : gatherer_.AddBatch(batch, evaluator_);
    status.Update(evaluator_.status());
    return status;
  }

  Gatherer& gatherer() { return gatherer_; }

 private:
  absl::Status ReadRow(const SourceRow& row) {
    evaluator_.SetRow(row);
    return evaluator_.Passes(query_.where) ? gatherer_.AddRow(evaluator_) : absl::OkStatus();
  }

  absl::Status ReadRowByRow(const Chunk& chunk, const RowMask& rows) {
    for (const size_t row : rows.List()) {
      COPPICE_RETURN_IF_ERROR(work_.CheckStop());
      COPPICE_RETURN_IF_ERROR(ReadRow(chunk.Row(row)));
    }
    return absl::OkStatus();
  }

  const Query& query_;
  const Time clock_;
  const Work& work_;
  Gatherer gatherer_;
  Evaluator evaluator_;
  VectorEvaluator vector_evaluator_;
};

// One pass over the rows that are live at `clock`.
template <class Gatherer>
class Gather {
 public:
  Gather(const Query& query, Time clock, const Work& work)
      : query_(query), clock_(clock), work_(work) {}

  // A gatherer gets rows that follow each other in the scan, and absorbs those that come after.
  absl::StatusOr<Gatherer> InScanOrder(const EntryScan& scan) {
    using Partial = std::unique_ptr<Worker>;
    const auto read_batch = [&](Partial& worker, size_t begin, size_t end) {
      if (!worker) worker = MakeWorker();
      return worker->ReadEntries(scan, begin, end);
    };
    const auto join = [](Partial left, Partial right) {
      if (!left) return right;
      left->gatherer().Absorb(std::move(right->gatherer()));
      return left;
    };

    COPPICE_ASSIGN_OR_RETURN(const Partial all,
                             work_.scheduler.TryReduce<Partial>(scan.size(), read_batch, join,
                                                                scan.Options(work_.stop)));
    COPPICE_RETURN_IF_ERROR(work_.CheckStop());
    if (!all) return Gatherer(query_, work_);
    return std::move(all->gatherer());
  }

  absl::StatusOr<Gatherer> InAnyOrder(const EntryScan& scan) {
    const auto read = [&](Worker& worker, size_t begin, size_t end) {
      return worker.ReadEntries(scan, begin, end);
    };
    return ShareOut(scan.size(), scan.Options(work_.stop), read);
  }

  // The table's first fields must be the query's. It must outlive the gatherer.
  absl::StatusOr<Gatherer> InAnyOrder(const ColumnTable& table) {
    const auto read = [&](Worker& worker, size_t begin, size_t end) {
      for (const ColumnTable::Part& part : std::span(table.parts).subspan(begin, end - begin)) {
        COPPICE_RETURN_IF_ERROR(worker.ReadChunk(part.settled));
        COPPICE_RETURN_IF_ERROR(worker.ReadChunk(part.recent));
      }
      return absl::OkStatus();
    };
    return ShareOut(table.parts.size(), {.max_batch = 1, .stop = work_.stop}, read);
  }

 private:
  using Worker = GatherWorker<Gatherer>;

  std::unique_ptr<Worker> MakeWorker() const {
    return std::make_unique<Worker>(query_, clock_, work_);
  }

  template <class Read>
  absl::StatusOr<Gatherer> ShareOut(size_t count, const JobOptions& options, const Read& read) {
    WorkerPool<Worker> workers([this] { return MakeWorker(); });
    const auto run_batch = [&](size_t begin, size_t end) {
      return workers.Lend([&](Worker& worker) { return read(worker, begin, end); });
    };
    COPPICE_RETURN_IF_ERROR(work_.scheduler.TryFor(count, run_batch, options));

    Gatherer all = std::move(workers.Take()->gatherer());
    while (const std::unique_ptr<Worker> other = workers.TakeIdle()) {
      all.Absorb(std::move(other->gatherer()));
    }
    // A stop request may have cut a batch or a join short without any error.
    COPPICE_RETURN_IF_ERROR(work_.CheckStop());
    return all;
  }

  const Query& query_;
  const Time clock_;
  const Work& work_;
};

}  // namespace coppice::query
