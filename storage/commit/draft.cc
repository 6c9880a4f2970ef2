#include "storage/commit/draft.h"

#include <fmt/core.h>

#include <utility>

#include "scheduler/out_of_memory.h"
#include "storage/base/limits.h"
#include "storage/base/status_macros.h"

namespace coppice {
namespace {

// About what an entry's header and its share of the nodes take.
constexpr size_t kEntryOverheadBytes = 48;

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
  return keyspace != nullptr && now_ < keyspace->info().expires_at ? keyspace : nullptr;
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
  return entry != nullptr && entry->IsLiveAt(keyspace.info().ClockAt(now_)) ? entry : nullptr;
}

const Entry* Draft::FindEvenExpired(const Keyspace& keyspace, HashedKey key) const {
  const KeyEffect* effect = open_.Find(keyspace, key);
  if (effect == nullptr && in_log_ != nullptr) effect = in_log_->Find(keyspace, key);
  return effect != nullptr ? effect->result() : keyspace.Find(key, guard_);
}

absl::Status Draft::Grow(size_t bytes) {
  COPPICE_RETURN_IF_ERROR(GrowInMemory(bytes));
  return budgets_.disk.TrySpend(bytes) ? absl::OkStatus() : DiskBudget::Refusal();
}

absl::Status Draft::GrowInMemory(size_t bytes) {
  return budgets_.memory.TrySpend(bytes) ? absl::OkStatus() : budgets_.memory.Refusal();
}

bool Draft::FreesAsMuch(const Keyspace& keyspace, HashedKey key, std::string_view value,
                        Time expires_at) const {
  const Entry* old = FindEvenExpired(keyspace, key);
  if (old == nullptr || value.size() > old->value().size()) return false;
  const bool gains_a_deadline = expires_at != kNever && old->expires_at() == kNever;
  return !gains_a_deadline && !keyspace.MayShare(key, *old, guard_);
}

absl::Status Draft::Put(Keyspace& keyspace, HashedKey key, std::string_view value,
                        Time expires_at) {
  if (bytes_written() + key.bytes.size() + value.size() > kMaxBytesWrittenAtOnce) {
    return absl::ResourceExhaustedError(
        fmt::format("the request would write more than {} MiB, counting each value whose expiry "
                    "it changes; split it",
                    kMaxBytesWrittenAtOnce >> 20));
  }
  const size_t bytes = key.bytes.size() + value.size();
  // The key is in the entry and in the key order.
  const size_t footprint = heap::Footprint(bytes + kEntryOverheadBytes) + key.bytes.size();
  if (!budgets_.memory.TrySpend(footprint) && !FreesAsMuch(keyspace, key, value, expires_at)) {
    return budgets_.memory.Refusal();
  }
  if (!budgets_.disk.TrySpend(bytes + DiskBudget::kRecordOverheadBytes)) {
    return DiskBudget::Refusal();
  }
  const Revision revision = revision_ + 1;
  EntryRef entry = Entry::TryMake(key.bytes, value, revision, expires_at);
  if (!entry) return OutOfMemory();
  store_.put_counters().CountPut(keyspace, key);
  open_.Add({KeyEffect::Kind::kPut, revision, &keyspace, std::move(entry), key.hash});
  return absl::OkStatus();
}

void Draft::Remove(Keyspace& keyspace, HashedKey key, const Entry& entry, KeyEffect::Kind kind) {
  open_.Add({kind, revision_ + 1, &keyspace, EntryRef::Share(&entry), key.hash});
}

Queue& Draft::CreateQueue(std::string_view name) {
  JobEffect effect = queues().Create(name);
  effect.revision = revision_ + 1;
  open_.Add(std::move(effect));
  return *queues().Find(name);
}

const Job* Draft::ReplaceJob(const Job* before, Ref<Job> after, Queue* target) {
  JobEffect effect = queues().Replace(before, std::move(after), target, now_);
  effect.revision = revision_ + 1;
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

absl::Status CheckWritable(const Keyspace& keyspace) {
  if (!keyspace.info().is_snapshot()) return absl::OkStatus();
  return absl::FailedPreconditionError(
      fmt::format("\"{}\" is a snapshot, which is read-only; fork it to get a writable copy",
                  keyspace.info().name));
}

}  // namespace coppice
