#include "storage/commit/batch.h"

#include <algorithm>
#include <cassert>
#include <utility>

namespace coppice {
namespace {

size_t BytesOf(const KeyEffect& effect) {
  return effect.entry->key().size() + (effect.result() ? effect.entry->value().size() : 0);
}

size_t BytesOf(const JobEffect& effect) {
  return effect.after && !effect.before ? effect.after->payload().size() : 0;
}

}  // namespace

void Batch::Reserve(size_t count) {
  const size_t needed = key_effects_.size() + count;
  if (needed <= key_effects_.capacity()) return;
  key_effects_.reserve(std::max(needed, 4 * key_effects_.size()));
  latest_.reserve(key_effects_.capacity());
}

void Batch::Add(KeyEffect effect) {
  assert(!closed() && effect.revision >= revision_ && effect.revision > base_);
  revision_ = effect.revision;
  key_bytes_ += BytesOf(effect);
  const auto index = static_cast<uint32_t>(key_effects_.size());
  const auto [latest, is_first] = latest_.try_emplace(Target{effect.keyspace, effect.key()}, index);
  if (!is_first) {
    effect.supersedes = std::exchange(latest->second, index);
    key_effects_[effect.supersedes].superseded = true;
  }
  key_effects_.push_back(std::move(effect));
}

void Batch::ReserveJobs(size_t count) {
  const size_t needed = job_effects_.size() + count;
  if (needed > job_effects_.capacity())
    job_effects_.reserve(std::max(needed, 4 * job_effects_.size()));
}

void Batch::Add(JobEffect effect) {
  assert(!closed() && effect.revision >= revision_ && effect.revision > base_);
  revision_ = effect.revision;
  job_bytes_ += BytesOf(effect);
  job_effects_.push_back(std::move(effect));
}

void Batch::Close(QueueEffect effect) {
  assert(!closed());
  ++revision_;
  queue_effect_ = std::move(effect);
}

void Batch::Close(KeyspaceEffect effect) {
  assert(!closed());
  ++revision_;
  keyspace_effect_ = std::move(effect);
}

void Batch::Undo(Revision revision, absl::FunctionRef<void(const JobEffect&)> undo_job) {
  assert(revision >= base_);
  if (revision < revision_) {
    keyspace_effect_.reset();
    queue_effect_.reset();
  }
  for (; !job_effects_.empty() && job_effects_.back().revision > revision;
       job_effects_.pop_back()) {
    job_bytes_ -= BytesOf(job_effects_.back());
    undo_job(job_effects_.back());
  }
  for (; !key_effects_.empty() && key_effects_.back().revision > revision;
       key_effects_.pop_back()) {
    const KeyEffect& effect = key_effects_.back();
    const Target target{effect.keyspace, effect.key()};
    key_bytes_ -= BytesOf(effect);
    if (effect.supersedes == KeyEffect::kNone) {
      latest_.erase(target);
    } else {
      latest_[target] = effect.supersedes;
      key_effects_[effect.supersedes].superseded = false;
    }
  }
  revision_ = revision;
}

}  // namespace coppice
