#include "storage/query/columns/column_cache.h"

#include <algorithm>
#include <utility>

#include "scheduler/out_of_memory.h"
#include "storage/base/limits.h"
#include "storage/base/status_macros.h"

namespace coppice::query {
namespace {

size_t LessOrZero(size_t from, size_t taken) { return from - std::min(from, taken); }

absl::Status NotWorthKeeping() { return absl::AbortedError("the table is not worth keeping"); }

}  // namespace

// The right to build a keyspace's table. It waits for that, unless a stop is requested.
class ColumnCache::BuildingTurn {
 public:
  BuildingTurn(ColumnCache& cache, const std::string& keyspace, const std::stop_token& stop)
      : cache_(cache), keyspace_(keyspace) {
    std::unique_lock lock(cache.mutex_);
    const auto is_free = [&] { return !cache.being_built_.contains(keyspace); };
    is_held_ = cache.turn_ended_.wait(lock, stop, is_free);
    if (is_held_) cache.being_built_.insert(keyspace);
  }
  BuildingTurn(const BuildingTurn&) = delete;
  BuildingTurn& operator=(const BuildingTurn&) = delete;
  ~BuildingTurn() {
    if (!is_held_) return;
    const std::lock_guard lock(cache_.mutex_);
    cache_.being_built_.erase(keyspace_);
    cache_.turn_ended_.notify_all();
  }

  bool is_held() const { return is_held_; }

 private:
  ColumnCache& cache_;
  const std::string& keyspace_;
  bool is_held_ = false;
};

bool ColumnCache::Accepts(const View& view, size_t field_count) const {
  return limit_bytes_.load() > 0 && field_count <= kMaxFields &&
         view.contents.index.order.size() >= options_.min_keys;
}

std::shared_ptr<const ColumnTable> ColumnCache::TableOf(const View& view,
                                                        std::span<const JsonPath> fields,
                                                        const Work& work) {
  if (!Accepts(view, fields.size())) return nullptr;
  const BuildingTurn turn(*this, view.keyspace, work.stop);
  if (!turn.is_held()) return nullptr;

  absl::StatusOr<Cached> cached = RefuseIfOutOfMemory([&] { return Build(view, fields, work); });
  if (!cached.ok()) return nullptr;

  cached->used_at = now_.load();
  cached->use_number = queries_served_.fetch_add(1);
  Keep(*cached);
  return cached->table;
}

absl::StatusOr<ColumnCache::Cached> ColumnCache::Build(const View& view,
                                                       std::span<const JsonPath> fields,
                                                       const Work& work) {
  if (IsKnownNotToFit(view, fields)) return NotWorthKeeping();
  const Time now = now_.load();
  std::vector<JsonPath> own_fields(fields.begin(), fields.end());

  if (const std::optional<Cached> base = FindBase(view)) {
    // The base's other fields follow the query's. So the most recently used always come first.
    std::vector<JsonPath> all_fields = own_fields;
    Cached with_all_fields{.fields_used_at = std::vector(fields.size(), now)};
    for (size_t i = 0; i < base->table->fields.size() && all_fields.size() < kMaxFields; ++i) {
      const JsonPath& field = base->table->fields[i];
      const bool is_idle = now - base->fields_used_at[i] >= kIdleLimit;
      if (is_idle || std::ranges::count(fields, field) > 0) continue;
      all_fields.push_back(field);
      with_all_fields.fields_used_at.push_back(base->fields_used_at[i]);
    }

    TableBuilder builder(base->table.get(), view.contents, std::move(all_fields),
                         BuilderOptions(view.keyspace), work);
    if (builder.BuildSample().ok()) return Finish(builder, view, std::move(with_all_fields));
  }

  absl::StatusOr<Cached> cached = BuildFromNothing(view, own_fields, work);
  if (absl::IsResourceExhausted(cached.status())) NoteMisfit(view, std::move(own_fields));
  return cached;
}

absl::StatusOr<ColumnCache::Cached> ColumnCache::BuildFromNothing(const View& view,
                                                                  std::vector<JsonPath> fields,
                                                                  const Work& work) {
  Cached cached{.fields_used_at = std::vector(fields.size(), now_.load())};
  TableBuilder builder(/*base=*/nullptr, view.contents, std::move(fields),
                       BuilderOptions(/*spared_keyspace=*/""), work);
  // Unless the sample needs its room, the old table stays until the new one is likely to fit.
  COPPICE_RETURN_IF_ERROR(builder.BuildSample());
  Drop(view.keyspace);
  return Finish(builder, view, std::move(cached));
}

TableBuilder::Options ColumnCache::BuilderOptions(std::string spared_keyspace) {
  auto make_room = [this, spared = std::move(spared_keyspace)] { return MakeRoom(spared); };
  return {.rows_per_part = options_.rows_per_part,
          .room = {.memory = memory_,
                   .table_bytes = limit_bytes_.load(),
                   .make_room = std::move(make_room)}};
}

absl::StatusOr<ColumnCache::Cached> ColumnCache::Finish(TableBuilder& builder, const View& view,
                                                        Cached cached) {
  auto table = builder.Finish();
  rows_changed_ += builder.changed_rows();
  // If there is no room for the old table beside the new, the next query starts afresh.
  if (absl::IsResourceExhausted(table.status())) Drop(view.keyspace);
  COPPICE_RETURN_IF_ERROR(table.status());

  cached.table = *std::move(table);
  cached.keyspace = view.keyspace;
  cached.keyspace_lifetime = view.keyspace_lifetime;
  cached.family = view.contents.family;
  cached.revision = view.revision;
  return cached;
}

bool ColumnCache::Tick(const DatabaseState& database) {
  // The write path calls GiveWay when the data has less room than one write may need.
  const size_t data_room = LessOrZero(options_.max_data_bytes, database.data_bytes);
  limit_bytes_ = std::min(options_.max_bytes, LessOrZero(data_room, kMaxBytesWrittenAtOnce));
  now_ = database.now;
  MakeRoom(/*spared_keyspace=*/"");

  std::vector<Cached> freed_after_unlocking;
  const std::lock_guard lock(mutex_);
  std::erase_if(misfits_, [&](const Misfit& misfit) {
    return database.now - misfit.tried_at >= kRetryInterval || misfit.keyspace_lifetime.expired();
  });

  bool has_outdated_table = false;
  for (auto next = tables_.begin(); next != tables_.end();) {
    Cached& cached = next->second;
    if (database.now - cached.used_at >= kIdleLimit || cached.keyspace_lifetime.expired()) {
      freed_after_unlocking.push_back(std::move(cached));
      next = tables_.erase(next);
    } else {
      if (cached.revision < database.revision) has_outdated_table = true;
      ++next;
    }
  }

  // The data's growth bounds what the tables' snapshots have added to it by keeping entries alive.
  const size_t growth = LessOrZero(database.data_bytes, at_last_catch_up_.data_bytes);
  const bool is_due = database.now - at_last_catch_up_.now >= kCatchUpInterval ||
                      bytes() + growth > limit_bytes_.load();
  if (is_due || !has_outdated_table) at_last_catch_up_ = database;
  return is_due && has_outdated_table;
}

void ColumnCache::CatchUp(OpenView open_view, const Work& work) {
  std::vector<std::string> keyspaces;
  {
    const std::lock_guard lock(mutex_);
    for (const auto& [keyspace, cached] : tables_) keyspaces.push_back(keyspace);
  }

  size_t outdated_bytes = 0;
  for (const std::string& keyspace : keyspaces) {
    const BuildingTurn turn(*this, keyspace, work.stop);
    if (!turn.is_held()) return;

    const absl::Status status = RefuseIfOutOfMemory([&] {
      COPPICE_ASSIGN_OR_RETURN(const View view, open_view(keyspace));
      COPPICE_ASSIGN_OR_RETURN(const size_t bytes, CatchUpWith(view, outdated_bytes, work));
      outdated_bytes += bytes;
      return absl::OkStatus();
    });
    if (!status.ok()) Drop(keyspace);
  }
}

absl::StatusOr<size_t> ColumnCache::CatchUpWith(const View& view, size_t outdated_bytes_of_others,
                                                const Work& work) {
  const std::optional<Cached> base = FindBase(view);
  const bool is_own = base && base->keyspace == view.keyspace;
  if (!is_own || !Accepts(view, base->table->fields.size())) return NotWorthKeeping();

  TableBuilder builder(base->table.get(), view.contents, base->table->fields,
                       BuilderOptions(view.keyspace), work);
  COPPICE_RETURN_IF_ERROR(builder.BuildSample());

  // Keeping a table that nobody uses up to date must not cost more than making it again would.
  const size_t expected_changes = builder.changed_rows() * base->table->parts.size();
  if (base->rows_changed_since_use + expected_changes > view.contents.index.order.size()) {
    return NotWorthKeeping();
  }

  COPPICE_ASSIGN_OR_RETURN(Cached cached, Finish(builder, view, *base));
  const size_t outdated_bytes = outdated_bytes_of_others + builder.outdated_entry_bytes();
  if (bytes() + outdated_bytes > options_.max_bytes) return NotWorthKeeping();

  cached.rows_changed_since_use += builder.changed_rows();
  Keep(std::move(cached));
  return builder.outdated_entry_bytes();
}

void ColumnCache::GiveWay() {
  // Near the memory limit the combiner calls this all the time, and should not wait for the mutex.
  if (limit_bytes_.load() == 0 && bytes() == 0) return;

  std::map<std::string, Cached> freed_after_unlocking;
  const std::lock_guard lock(mutex_);
  limit_bytes_ = 0;
  freed_after_unlocking.swap(tables_);
}

std::optional<ColumnCache::Cached> ColumnCache::FindBase(const View& view) const {
  const size_t key_count = view.contents.index.order.size();
  const std::lock_guard lock(mutex_);
  const Cached* best = nullptr;
  for (const auto& [keyspace, cached] : tables_) {
    if (cached.family.lock() != view.contents.family) continue;
    if (!TableBuilder::HasFittingParts(*cached.table, key_count, options_.rows_per_part)) continue;
    if (keyspace == view.keyspace) return cached;
    if (best == nullptr || cached.use_number > best->use_number) best = &cached;
  }
  if (best == nullptr) return std::nullopt;
  return *best;
}

bool ColumnCache::IsKnownNotToFit(const View& view, std::span<const JsonPath> fields) const {
  const auto is_wanted = [&](const JsonPath& field) {
    return std::ranges::count(fields, field) > 0;
  };
  const std::lock_guard lock(mutex_);
  return std::ranges::any_of(misfits_, [&](const Misfit& misfit) {
    return misfit.keyspace == view.keyspace && std::ranges::all_of(misfit.fields, is_wanted);
  });
}

void ColumnCache::NoteMisfit(const View& view, std::vector<JsonPath> fields) {
  ++builds_abandoned_;
  const std::lock_guard lock(mutex_);
  if (misfits_.size() == kMaxTables) misfits_.pop_front();
  misfits_.push_back({.keyspace = view.keyspace,
                      .keyspace_lifetime = view.keyspace_lifetime,
                      .fields = std::move(fields),
                      .tried_at = now_.load()});
}

void ColumnCache::Keep(Cached cached) {
  const std::string keyspace = cached.keyspace;
  std::unique_lock lock(mutex_);
  const bool has_given_way = limit_bytes_.load() == 0;
  if (has_given_way) return;

  // The table that this one replaces is freed with the argument.
  std::swap(tables_[keyspace], cached);
  const bool has_too_many = tables_.size() > kMaxTables;
  lock.unlock();
  if (has_too_many) DropLeastRecentlyUsed(keyspace);
}

void ColumnCache::Drop(const std::string& keyspace) {
  decltype(tables_)::node_type freed_after_unlocking;
  const std::lock_guard lock(mutex_);
  freed_after_unlocking = tables_.extract(keyspace);
}

bool ColumnCache::DropLeastRecentlyUsed(const std::string& spared_keyspace) {
  decltype(tables_)::node_type freed_after_unlocking;
  const std::lock_guard lock(mutex_);
  auto oldest = tables_.end();
  for (auto next = tables_.begin(); next != tables_.end(); ++next) {
    if (next->first == spared_keyspace) continue;
    if (oldest == tables_.end() || next->second.use_number < oldest->second.use_number) {
      oldest = next;
    }
  }
  if (oldest == tables_.end()) return false;
  freed_after_unlocking = tables_.extract(oldest);
  return true;
}

bool ColumnCache::MakeRoom(const std::string& spared_keyspace) {
  while (bytes() > limit_bytes_.load()) {
    if (!DropLeastRecentlyUsed(spared_keyspace)) return false;
  }
  return true;
}

}  // namespace coppice::query
