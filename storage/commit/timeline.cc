#include "storage/commit/timeline.h"

#include <algorithm>

#include "scheduler/schedule_point.h"

namespace coppice {
namespace {

// Overrides `found` with what `batch` did to `keys`. Returns false if only the combiner can answer,
// because the batch replaces or drops the keyspace or changes its indexes.
bool OverrideWithBatch(const Batch& batch, const Keyspace& keyspace,
                       std::span<const HashedKey> keys, std::span<const Entry*> found) {
  for (size_t i = 0; i < keys.size(); ++i) {
    if (const KeyEffect* effect = batch.Find(keyspace, keys[i])) found[i] = effect->result();
  }

  const std::optional<KeyspaceEffect>& closing = batch.keyspace_effect();
  if (!closing || closing->info.name != keyspace.info().name) return true;

  // An erasure that was prepared beforehand replaces the keyspace with another object.
  const bool erases_in_place =
      closing->kind == KeyspaceEffect::Kind::kEraseRange && !closing->erased;
  if (!erases_in_place) return false;
  for (size_t i = 0; i < keys.size(); ++i) {
    if (closing->range.Contains(keys[i].bytes)) found[i] = nullptr;
  }
  return true;
}

// Sets to null the entries that had expired at `decided_at`, the time of the last batch that the
// reader saw. Returns false if only the combiner can answer, because the keyspace's own time is up
// or an entry's deadline has passed since then.
bool HideExpiredEntries(const KeyspaceInfo& info, Time decided_at, const Clock& clock,
                        std::span<const Entry*> found) {
  // The clock is read at most once, and only if something has a deadline.
  std::optional<Time> now;
  const auto has_passed = [&](Time deadline) {
    if (deadline == kNever) return false;
    if (!now) now = std::max(clock(), decided_at);
    return deadline <= *now;
  };
  if (has_passed(info.expires_at)) return false;

  const Time keyspace_time = info.ClockAt(decided_at);
  for (const Entry*& entry : found) {
    if (entry == nullptr) continue;
    if (!entry->IsLiveAt(keyspace_time)) {
      entry = nullptr;
    } else if (!info.is_snapshot() && has_passed(entry->expires_at())) {
      return false;
    }
  }
  return true;
}

}  // namespace

Timeline::Timeline(const Store& store, const Clock& clock, Revision revision)
    : store_(store),
      clock_(clock),
      applied_(new Link{.revision = revision, .time = Time(), .batch = nullptr}) {}

Timeline::~Timeline() { delete applied_.load(); }

std::optional<Revision> Timeline::TryRead(std::string_view name, std::span<const HashedKey> keys,
                                          std::span<const Entry*> found,
                                          const epoch::Guard& guard) const {
  // This must come before the lookups, so that every batch that they may see a part of is later in
  // the chain.
  const Link* link = applied_.load();
  const Keyspace* keyspace = store_.Find(name, guard);
  if (keyspace == nullptr) return std::nullopt;
  keyspace->FindMany(keys, found, guard);

  SchedulePoint("timeline.override");
  // Later batches came after the lookups. A reader of many keys that went on to those might never
  // catch up with the writers.
  const Link* last = LastShown();
  while (link != last) {
    SchedulePoint("timeline.next_batch");
    link = link->next.load();
    if (!OverrideWithBatch(*link->batch, *keyspace, keys, found)) return std::nullopt;
  }

  if (!HideExpiredEntries(keyspace->info(), link->time, clock_, found)) return std::nullopt;
  return link->revision;
}

const Timeline::Link* Timeline::LastShown() const {
  const Link* applied = applied_.load();
  const Link* being_applied = applied->next.load();
  return being_applied != nullptr ? being_applied : applied;
}

void Timeline::Show(const Batch& batch) {
  Link* applied = applied_.load();
  applied->next.store(
      new Link{.revision = batch.revision(), .time = batch.time(), .batch = &batch});
  SchedulePoint("timeline.shown");
}

void Timeline::MarkApplied(std::unique_ptr<Batch> batch) {
  const epoch::Guard guard;
  Link* shown = applied_.load()->next.load();
  Link* previous = applied_.exchange(shown);
  epoch::RetireAndDelete(previous);
  epoch::RetireAndDelete(batch.release());
}

}  // namespace coppice
