#include "storage/commit/batch.h"

#include <algorithm>
#include <cassert>
#include <utility>

namespace coppice {
namespace {

size_t BytesOf(const KeyEffect& effect) {
  return effect.entry->key().size() + (effect.result() ? effect.entry->value().size() : 0);
}

}  // namespace

void Batch::Reserve(size_t count) {
  const size_t needed = key_effects_.size() + count;
  if (needed <= key_effects_.capacity()) return;
  key_effects_.reserve(std::max(needed, 4 * key_effects_.size()));
  latest_.reserve(key_effects_.capacity());
}

void Batch::Add(KeyEffect effect) {
  assert(!keyspace_effect_);
  assert(effect.revision == revision_ + 1 || (effect.revision == revision_ && !empty()));
  revision_ = effect.revision;
  bytes_ += BytesOf(effect);
  const auto index = static_cast<uint32_t>(key_effects_.size());
  const auto [latest, is_first] = latest_.try_emplace(Target{effect.keyspace, effect.key()}, index);
  if (!is_first) {
    effect.supersedes = std::exchange(latest->second, index);
    key_effects_[effect.supersedes].superseded = true;
  }
  key_effects_.push_back(std::move(effect));
}

void Batch::Close(KeyspaceEffect effect) {
  assert(!keyspace_effect_);
  ++revision_;
  keyspace_effect_ = std::move(effect);
}

void Batch::Undo(Revision revision) {
  assert(!keyspace_effect_ && revision >= base_);
  for (; !key_effects_.empty() && key_effects_.back().revision > revision;
       key_effects_.pop_back()) {
    const KeyEffect& effect = key_effects_.back();
    const Target target{effect.keyspace, effect.key()};
    bytes_ -= BytesOf(effect);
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
