#include "storage/commit/batch.h"

#include <algorithm>
#include <bit>
#include <cassert>
#include <utility>

namespace coppice {
namespace {

// A list of effects that runs out of room grows to at least this many times its size.
constexpr size_t kEffectsGrowthFactor = 4;
// With so many slots in the table for each effect, few probes take a second step.
constexpr size_t kSlotsPerEffect = 4;

size_t BytesOf(const KeyEffect& effect) {
  const size_t value_bytes = effect.result() ? effect.entry->value().size() : 0;
  return effect.entry->key().size() + value_bytes;
}

// Only the push of a job writes its payload.
size_t BytesOf(const JobEffect& effect) {
  const bool is_push = effect.after && !effect.before;
  return is_push ? effect.after->payload().size() : 0;
}

}  // namespace

void Batch::Reserve(size_t count) {
  const size_t needed = key_effects_.size() + count;
  if (needed <= key_effects_.capacity()) return;
  key_effects_.reserve(std::max(needed, kEffectsGrowthFactor * key_effects_.size()));

  last_effects_.assign(std::bit_ceil(kSlotsPerEffect * key_effects_.capacity()), KeyEffect::kNone);
  for (uint32_t index = 0; index < key_effects_.size(); ++index) {
    const KeyEffect& effect = key_effects_[index];
    last_effects_[SlotFor(*effect.keyspace, effect.key())] = index;
  }
}

void Batch::ReserveJobs(size_t count) {
  const size_t needed = job_effects_.size() + count;
  if (needed <= job_effects_.capacity()) return;
  job_effects_.reserve(std::max(needed, kEffectsGrowthFactor * job_effects_.size()));
}

void Batch::Add(KeyEffect effect) {
  assert(!closed() && effect.revision >= revision_ && effect.revision > base_);
  revision_ = effect.revision;
  key_bytes_ += BytesOf(effect);
  Reserve(1);
  key_effects_.push_back(std::move(effect));
  ChainLastKeyEffect(key_effects_.back().key());
}

[[gnu::flatten]] void Batch::Add(Keyspace& keyspace, PreparedPuts& puts) {
  assert(!closed() && revision_ + puts.size() <= puts.latest_revision());
  key_bytes_ += puts.bytes();
  Reserve(puts.size());

  for (PreparedPuts::Put& put : puts.Take()) {
    ++revision_;
    const HashedKey key{.bytes = put.entry->key(), .hash = put.hash};
    put.entry->set_revision(revision_);
    key_effects_.push_back({.kind = KeyEffect::Kind::kPut,
                            .revision = revision_,
                            .keyspace = &keyspace,
                            .entry = EntryRef::Adopt(put.entry.Detach()),
                            .hash = put.hash});
    ChainLastKeyEffect(key);
  }
}

inline void Batch::ChainLastKeyEffect(HashedKey key) {
  KeyEffect& effect = key_effects_.back();
  uint32_t& last_effect = last_effects_[SlotFor(*effect.keyspace, key)];
  effect.supersedes = last_effect;
  if (last_effect != KeyEffect::kNone) key_effects_[last_effect].superseded = true;
  last_effect = static_cast<uint32_t>(key_effects_.size() - 1);
}

void Batch::Add(JobEffect effect) {
  assert(!closed() && effect.revision >= revision_ && effect.revision > base_);
  revision_ = effect.revision;
  job_bytes_ += BytesOf(effect);
  job_effects_.push_back(std::move(effect));
}

void Batch::Close(KeyspaceEffect effect) {
  assert(!closed());
  ++revision_;
  keyspace_effect_ = std::move(effect);
}

void Batch::Close(QueueEffect effect) {
  assert(!closed());
  ++revision_;
  queue_effect_ = std::move(effect);
}

void Batch::Undo(Revision revision, absl::FunctionRef<void(const JobEffect&)> undo_job) {
  assert(revision >= base_);
  // A closing effect has the last revision, so it goes if anything does.
  if (revision < revision_) {
    keyspace_effect_.reset();
    queue_effect_.reset();
  }

  while (!job_effects_.empty() && job_effects_.back().revision > revision) {
    job_bytes_ -= BytesOf(job_effects_.back());
    undo_job(job_effects_.back());
    job_effects_.pop_back();
  }
  while (!key_effects_.empty() && key_effects_.back().revision > revision) {
    RemoveLastKeyEffect();
  }
  revision_ = revision;
}

void Batch::RemoveLastKeyEffect() {
  const KeyEffect& effect = key_effects_.back();
  key_bytes_ -= BytesOf(effect);
  last_effects_[SlotFor(*effect.keyspace, effect.key())] = effect.supersedes;
  if (effect.supersedes != KeyEffect::kNone) key_effects_[effect.supersedes].superseded = false;
  key_effects_.pop_back();
}

}  // namespace coppice
