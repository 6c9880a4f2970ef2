#include "storage/commit/store.h"

#include <absl/container/fixed_array.h>

#include <algorithm>
#include <span>
#include <string>

namespace coppice {

Store::Store(Scheduler& scheduler) : scheduler_(scheduler) {
  Install({.name = std::string(kDefaultKeyspace)}, Contents::Empty());
}

void Store::ForEach(absl::FunctionRef<void(Keyspace&)> visit) {
  catalog_.TakeSnapshot().ForEach(
      [&](const Keyspace& keyspace) { visit(const_cast<Keyspace&>(keyspace)); });
}

void Store::ApplyKeyEffects(const Batch& batch) {
  std::span<const KeyEffect> effects = batch.key_effects();
  absl::FixedArray<Keyspace::Write, ctrie::kLookupGroup> writes(effects.size());
  size_t expiries = 0;
  constexpr size_t kPrefetchDistance = 16;

  // Each turn takes the consecutive effects in one keyspace. Only a key's last effect is applied.
  while (!effects.empty()) {
    Keyspace& keyspace = *effects.front().keyspace;
    size_t count = 0;
    for (; !effects.empty() && effects.front().keyspace == &keyspace;
         effects = effects.subspan(1)) {
      // After the log's wait, the entries are no longer in this thread's cache.
      if (effects.size() > kPrefetchDistance) effects[kPrefetchDistance].entry->Prefetch();
      const KeyEffect& effect = effects.front();
      expiries += effect.kind == KeyEffect::Kind::kExpire ? 1 : 0;
      if (effect.superseded) continue;
      writes[count] = {.key = effect.key(), .leaf = effect.result()};
      ++count;
    }
    keyspace.Apply(std::span(writes).first(count));
    LowerEarliestDeadline(keyspace.earliest_deadline());
  }

  totals_.expired_keys += expiries;
  totals_.writes += batch.key_effects().size() - expiries;
  if (!batch.empty()) ++totals_.commits;
}

void Store::ApplyClosingEffect(const Batch& batch) {
  const std::optional<KeyspaceEffect>& keyspace_effect = batch.keyspace_effect();
  feed_.Publish(batch, keyspace_effect ? DescribeForWatchers(*keyspace_effect) : std::nullopt);

  if (batch.queue_effect()) {
    queues_.Apply(*batch.queue_effect());
  } else if (keyspace_effect) {
    ApplyKeyspaceEffect(*keyspace_effect);
  }
}

Keyspace& Store::ExistingKeyspace(std::string_view name) { return *Find(name, epoch::Guard()); }

std::optional<KeyspaceChange> Store::DescribeForWatchers(const KeyspaceEffect& effect) {
  using Kind = KeyspaceEffect::Kind;
  if (effect.kind == Kind::kAddIndex || effect.kind == Kind::kDropIndex) return std::nullopt;

  KeyspaceChange change{.keyspace = effect.info.name};
  Keyspace* old = Find(effect.info.name, epoch::Guard());
  const bool installs_empty = effect.kind == Kind::kInstall && effect.copy_of.empty();
  // An effect that deletes all keys has a range without bounds, so the slice below serves both.
  const bool deletes_all_keys = installs_empty && old != nullptr && old->info() == effect.info;
  if (deletes_all_keys || effect.kind == Kind::kEraseRange) {
    change.deleted_keys = old->Order().Slice(RanksOf(effect.range, old->Order()));
  }
  return change;
}

void Store::ApplyKeyspaceEffect(const KeyspaceEffect& effect) {
  switch (effect.kind) {
    case KeyspaceEffect::Kind::kInstall:
      ApplyInstall(effect);
      break;
    case KeyspaceEffect::Kind::kDrop:
      catalog_.Remove(HashKey(effect.info.name), epoch::Guard());
      --size_;
      break;
    case KeyspaceEffect::Kind::kEraseRange:
      ApplyEraseRange(effect);
      break;
    case KeyspaceEffect::Kind::kAddIndex:
      ApplyAddIndex(effect);
      break;
    case KeyspaceEffect::Kind::kDropIndex:
      ExistingKeyspace(effect.info.name).DropIndex(effect.index.name);
      break;
  }
}

void Store::ApplyInstall(const KeyspaceEffect& effect) {
  if (effect.copy_of.empty()) {
    Install(effect.info, EmptyContentsFor(effect.info));
  } else {
    Install(effect.info, ExistingKeyspace(effect.copy_of).Freeze());
  }
}

void Store::ApplyEraseRange(const KeyspaceEffect& effect) {
  const bool has_other_keyspaces = size_ > 1;
  if (has_other_keyspaces) {
    const TwoThreeTree order = ExistingKeyspace(effect.info.name).Order();
    // A checkpoint lists each key whole, after a few bytes of its own.
    constexpr size_t kBytesBesideKey = 8;
    const TwoThreeTree erased = order.Slice(RanksOf(effect.range, order));
    erased_key_bytes_ += erased.key_bytes() + erased.size() * kBytesBesideKey;
  }

  if (effect.erased) {
    PutInCatalog(*effect.erased);
  } else {
    // No guard may be held while the range is erased, or its garbage would pile up.
    ExistingKeyspace(effect.info.name).Erase(effect.range);
  }
}

void Store::ApplyAddIndex(const KeyspaceEffect& effect) {
  Keyspace& keyspace = ExistingKeyspace(effect.info.name);
  keyspace.AddIndex(effect.index, effect.built ? std::optional(*effect.built) : std::nullopt);
}

Contents Store::EmptyContentsFor(const KeyspaceInfo& info) {
  Contents contents = Contents::Empty();
  Keyspace* old = Find(info.name, epoch::Guard());
  if (old != nullptr && old->info() == info) {
    for (const FieldIndex& index : old->FieldIndexes()) {
      contents.fields.push_back({.definition = index.definition});
    }
  }
  return contents;
}

Keyspace& Store::Install(const KeyspaceInfo& info, const Contents& contents) {
  const auto keyspace = Ref<Keyspace>::Adopt(new Keyspace(info, contents, scheduler_));
  PutInCatalog(*keyspace);
  return *keyspace;
}

void Store::PutInCatalog(const Keyspace& keyspace) {
  LowerEarliestDeadline(keyspace.earliest_deadline());
  const bool is_new = catalog_.Insert(HashKey(keyspace.key()), keyspace, epoch::Guard()) == nullptr;
  if (is_new) ++size_;
}

void Store::LowerEarliestDeadline(Time deadline) {
  if (deadline < earliest_deadline_.load()) earliest_deadline_.store(deadline);
}

void Store::RefreshEarliestDeadline() {
  Time earliest = kNever;
  ForEach([&](Keyspace& keyspace) { earliest = std::min(earliest, keyspace.earliest_deadline()); });
  earliest_deadline_.store(earliest);
}

}  // namespace coppice
