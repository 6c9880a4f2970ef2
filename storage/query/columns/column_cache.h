// Keeps the fields that queries have used, in a table for each keyspace, so that a value is parsed
// once and not by each query. It holds no results, and writers do nothing for it: a query brings
// the table to its own revision, forwards or backwards, through the Ctrie's diff. A fork's or a
// snapshot's first table is made from that of a relative, and shares its chunks.
//
// A table's snapshot keeps replaced and deleted entries alive. So the owner calls Tick often, and
// CatchUp when that says so, which lets go of them.
//
// Any thread may call anything. One thread at a time builds a keyspace's table, and others that
// want it wait, since they would have to read the same values. No table is built or freed under the
// mutex. The cache must outlive the tables that it has returned.
#pragma once

#include <absl/functional/function_ref.h>
#include <absl/status/statusor.h>

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <cstddef>
#include <deque>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <set>
#include <span>
#include <string>
#include <vector>

#include "storage/query/columns/table_builder.h"
#include "storage/query/work.h"
#include "storage/state/keyspace/view.h"

namespace coppice::query {

class ColumnCache {
 public:
  static constexpr size_t kMaxTables = 64;
  static constexpr size_t kMaxFields = 64;  // In one table.
  // A table or a field that no query has used for this long is dropped.
  static constexpr std::chrono::minutes kIdleLimit{5};
  static constexpr std::chrono::seconds kCatchUpInterval{1};
  // Fields for which a keyspace's table had no room are not tried again for this long.
  static constexpr std::chrono::seconds kRetryInterval{30};

  struct Options {
    // For the tables and the old entries that they keep alive. With 0, nothing is cached.
    size_t max_bytes = 0;
    // The limit on the data. The tables take only room that the data leaves free.
    size_t max_data_bytes = SIZE_MAX;
    // A smaller keyspace is read quickly enough as it is.
    size_t min_keys = 1024;
    size_t rows_per_part = 4096;
  };

  // The database at the time of a tick.
  struct DatabaseState {
    Time now;
    Revision revision = 0;
    size_t data_bytes = 0;
  };

  explicit ColumnCache(Options options) : options_(options), limit_bytes_(options.max_bytes) {}

  // Whether TableOf would try to make a table.
  bool Accepts(const View& view, size_t field_count) const;

  // Returns the view's table, whose first fields are `fields`. It returns null if there is no room
  // for that, or after a stop request.
  std::shared_ptr<const ColumnTable> TableOf(const View& view, std::span<const JsonPath> fields,
                                             const Work& work);

  // Drops the tables that are idle, whose keyspace is gone or replaced, or for which the data
  // leaves no room. Returns whether CatchUp is due. Call it before the first query, and then
  // several times a second.
  bool Tick(const DatabaseState& database);

  // Brings each table to the view that `open_view` returns for its keyspace. It drops the table
  // instead if the keyspace is gone, or is written so much that the table is not worth keeping.
  using OpenView = absl::FunctionRef<absl::StatusOr<View>(const std::string& keyspace)>;
  void CatchUp(OpenView open_view, const Work& work);

  // Drops all tables, ends the builds at their next row, and starts none before the next tick. It
  // does not wait for any query.
  void GiveWay();

  // The memory of the tables, including those being built or only held by running queries.
  size_t bytes() const { return memory_.bytes(); }
  // Totals since the start: the queries that got a table, and the rows that went into or out of
  // one.
  uint64_t queries_served() const { return queries_served_.load(); }
  uint64_t rows_changed() const { return rows_changed_.load(); }
  // How often a table was begun from nothing, and did not fit.
  uint64_t builds_abandoned() const { return builds_abandoned_.load(); }

 private:
  // A keyspace's table, and what decides how long it stays.
  struct Cached {
    std::shared_ptr<const ColumnTable> table;
    std::string keyspace;
    std::weak_ptr<const void> keyspace_lifetime;
    std::weak_ptr<const Family> family;
    Revision revision = 0;
    std::vector<Time> fields_used_at;  // For each of the table's fields.
    Time used_at;
    uint64_t use_number = 0;  // Orders the uses, of which a tick may have many.
    size_t rows_changed_since_use = 0;
  };

  // Fields for which a keyspace's table had no room.
  struct Misfit {
    std::string keyspace;
    std::weak_ptr<const void> keyspace_lifetime;
    std::vector<JsonPath> fields;
    Time tried_at;
  };

  class BuildingTurn;

  absl::StatusOr<Cached> Build(const View& view, std::span<const JsonPath> fields,
                               const Work& work);
  absl::StatusOr<Cached> BuildFromNothing(const View& view, std::vector<JsonPath> fields,
                                          const Work& work);
  absl::StatusOr<Cached> Finish(TableBuilder& builder, const View& view, Cached cached);
  // Returns the bytes of the outdated entries that the table kept alive.
  absl::StatusOr<size_t> CatchUpWith(const View& view, size_t outdated_bytes_of_others,
                                     const Work& work);

  // Returns the keyspace's own table, or else that of a relative, if the view's can be made from
  // it.
  std::optional<Cached> FindBase(const View& view) const;
  // Whether some of these fields were lately too much for the view's keyspace.
  bool IsKnownNotToFit(const View& view, std::span<const JsonPath> fields) const;
  void NoteMisfit(const View& view, std::vector<JsonPath> fields);
  void Keep(Cached cached);
  void Drop(const std::string& keyspace);
  // Returns false if there is no table but that of `spared_keyspace`.
  bool DropLeastRecentlyUsed(const std::string& spared_keyspace);
  // Drops other tables until the cache is within its limit, and returns whether it is.
  bool MakeRoom(const std::string& spared_keyspace);

  // For a builder that may take the room of any table but that of `spared_keyspace`.
  TableBuilder::Options BuilderOptions(std::string spared_keyspace);

  const Options options_;
  TableMemory memory_;
  std::atomic<size_t> limit_bytes_;  // Options::max_bytes, or less if the data leaves less room.
  std::atomic<uint64_t> queries_served_{0};
  std::atomic<uint64_t> rows_changed_{0};
  std::atomic<uint64_t> builds_abandoned_{0};
  std::atomic<Time> now_{Time()};  // The time of the last tick.

  // Guards all the members below.
  mutable std::mutex mutex_;
  std::map<std::string, Cached> tables_;  // By the keyspace's name.
  std::deque<Misfit> misfits_;            // The latest kMaxTables at most, the oldest first.
  std::set<std::string> being_built_;
  std::condition_variable_any turn_ended_;
  DatabaseState at_last_catch_up_;
};

}  // namespace coppice::query
