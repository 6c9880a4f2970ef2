#include "storage/commit/draft.h"

#include <fmt/core.h>

#include <cassert>
#include <utility>

#include "scheduler/out_of_memory.h"
#include "storage/base/limits.h"
#include "storage/base/status_macros.h"

namespace coppice {
namespace {

// About what an entry's header and its share of the nodes take.
constexpr size_t kEntryOverheadBytes = 48;

absl::Status WritesTooMuchAtOnce() {
  constexpr size_t kBytesPerMebibyte = 1 << 20;
  return absl::ResourceExhaustedError(
      fmt::format("the request would write more than {} MiB, counting each value whose expiry "
                  "it changes; split it",
                  kMaxBytesWrittenAtOnce / kBytesPerMebibyte));
}

}  // namespace

void Draft::Abandon() {
  if (open_.revision() == revision_) return;
  open_.Undo(revision_, [this](const JobEffect& effect) { queues().Undo(effect, now_); });
}

void Draft::AbandonAll() {
  revision_ = revision_before_;
  wrote_ = false;
  Abandon();
}

Keyspace* Draft::FindKeyspace(std::string_view name) const {
  Keyspace* keyspace = store_.Find(name, guard_);
  const bool is_live = keyspace != nullptr && now_ < keyspace->info().expires_at;
  return is_live ? keyspace : nullptr;
}

absl::StatusOr<Keyspace*> Draft::Readable(std::string_view name) const {
  if (Keyspace* keyspace = FindKeyspace(name)) return keyspace;
  COPPICE_RETURN_IF_ERROR(CheckName(name));
  return absl::NotFoundError(fmt::format("there is no keyspace or snapshot called \"{}\"", name));
}

absl::StatusOr<Keyspace*> Draft::Writable(std::string_view name) const {
  COPPICE_ASSIGN_OR_RETURN(Keyspace * keyspace, Readable(name));
  COPPICE_RETURN_IF_ERROR(CheckWritable(*keyspace));
  return keyspace;
}

const Entry* Draft::Find(const Keyspace& keyspace, HashedKey key) const {
  const Entry* entry = FindEvenExpired(keyspace, key);
  const bool is_live = entry != nullptr && entry->IsLiveAt(keyspace.info().ClockAt(now_));
  return is_live ? entry : nullptr;
}

const Entry* Draft::FindEvenExpired(const Keyspace& keyspace, HashedKey key) const {
  // The newest write wins: first the open batch, then the one in the log, and then the store.
  const KeyEffect* effect = open_.Find(keyspace, key);
  if (effect == nullptr && in_log_ != nullptr) effect = in_log_->Find(keyspace, key);
  return effect != nullptr ? effect->result() : keyspace.Find(key, guard_);
}

absl::Status Draft::ChargeBudgets(size_t bytes) {
  COPPICE_RETURN_IF_ERROR(ChargeMemory(bytes));
  if (!budgets_.disk.TrySpend(bytes)) return DiskBudget::Refusal();
  return absl::OkStatus();
}

absl::Status Draft::ChargeMemory(size_t bytes) {
  if (!budgets_.memory.TrySpend(bytes)) return budgets_.memory.Refusal();
  return absl::OkStatus();
}

bool Draft::PutFreesAsMuchAsItTakes(const Keyspace& keyspace, HashedKey key, std::string_view value,
                                    Time expires_at) const {
  const Entry* old = FindEvenExpired(keyspace, key);
  if (old == nullptr || value.size() > old->value().size()) return false;

  // A first deadline takes room in the index of deadlines, and an entry that a fork, a snapshot or
  // a scan shares is not freed when it is replaced.
  const bool gains_a_deadline = expires_at != kNever && old->expires_at() == kNever;
  return !gains_a_deadline && !keyspace.MayShare(key, *old, guard_);
}

absl::Status Draft::Put(Keyspace& keyspace, HashedKey key, std::string_view value,
                        Time expires_at) {
  const size_t bytes = key.bytes.size() + value.size();
  if (bytes_written() + bytes > kMaxBytesWrittenAtOnce) return WritesTooMuchAtOnce();

  // The key counts twice, because it is both in the entry and in the key order.
  const size_t footprint = heap::Footprint(bytes + kEntryOverheadBytes) + key.bytes.size();
  const bool fits_in_memory = budgets_.memory.TrySpend(footprint);
  if (!fits_in_memory && !PutFreesAsMuchAsItTakes(keyspace, key, value, expires_at)) {
    return budgets_.memory.Refusal();
  }
  const bool fits_on_disk = budgets_.disk.TrySpend(bytes + DiskBudget::kRecordOverheadBytes);
  if (!fits_on_disk) return DiskBudget::Refusal();

  const Revision revision = next_revision();
  EntryRef entry = Entry::TryMake(key.bytes, value, revision, expires_at);
  if (!entry) return OutOfMemory();
  store_.put_counters().CountPut(keyspace, key);
  open_.Add(KeyEffect{.kind = KeyEffect::Kind::kPut,
                      .revision = revision,
                      .keyspace = &keyspace,
                      .entry = std::move(entry),
                      .hash = key.hash});
  return absl::OkStatus();
}

void Draft::Remove(Keyspace& keyspace, HashedKey key, const Entry& entry, KeyEffect::Kind kind) {
  open_.Add(KeyEffect{.kind = kind,
                      .revision = next_revision(),
                      .keyspace = &keyspace,
                      .entry = EntryRef::Share(&entry),
                      .hash = key.hash});
}

Queue& Draft::CreateQueue(std::string_view name) {
  JobEffect effect = queues().Create(name);
  effect.revision = next_revision();
  open_.Add(std::move(effect));
  return *queues().Find(name);
}

const Job* Draft::ReplaceJob(const Job* before, Ref<Job> after, Queue* target) {
  JobEffect effect = queues().Replace(before, std::move(after), target, now_);
  effect.revision = next_revision();
  open_.Add(std::move(effect));
  return open_.job_effects().back().after.get();
}

Revision Draft::Commit(QueueEffect effect) {
  open_.Close(std::move(effect));
  return Commit();
}

Revision Draft::Commit(KeyspaceEffect effect) {
  open_.Close(std::move(effect));
  return Commit();
}

bool Draft::TryCommit(Keyspace& keyspace, PreparedPuts& puts) {
  assert(revision_ == open_.revision());
  const size_t count = puts.size();
  const bool is_possible =
      count > 0 && !keyspace.info().is_snapshot() && revision_ + count <= puts.latest_revision();
  if (!is_possible || !TrySpendOn(puts)) {
    const size_t freed_bytes = count > 0 ? puts.bytes() : 0;
    puts = {};
    if (freed_bytes > 0) budgets_.memory.Refund(freed_bytes);
    return false;
  }

  open_.Add(keyspace, puts);
  if (!store_.put_counters().empty()) {
    for (const KeyEffect& effect : open_.key_effects().last(count)) {
      store_.put_counters().CountPut(keyspace, effect.key());
    }
  }
  Commit();
  return true;
}

// It spends nothing unless both budgets have room.
bool Draft::TrySpendOn(const PreparedPuts& puts) {
  const size_t disk_bytes = puts.bytes() + puts.size() * DiskBudget::kRecordOverheadBytes;
  // The key order may take as much again as the keys.
  const size_t memory_bytes = 2 * puts.bytes() + puts.size() * kEntryOverheadBytes;
  if (!budgets_.disk.HasRoomFor(disk_bytes)) return false;
  if (!budgets_.memory.TrySpend(memory_bytes)) return false;
  return budgets_.disk.TrySpend(disk_bytes);
}

absl::Status CheckWritable(const Keyspace& keyspace) {
  if (!keyspace.info().is_snapshot()) return absl::OkStatus();
  return absl::FailedPreconditionError(
      fmt::format("\"{}\" is a snapshot, which is read-only; fork it to get a writable copy",
                  keyspace.info().name));
}

}  // namespace coppice
