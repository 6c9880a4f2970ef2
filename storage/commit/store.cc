#include "storage/commit/store.h"

#include <absl/container/fixed_array.h>

#include <algorithm>
#include <array>
#include <span>
#include <string>

namespace coppice {
namespace {

// A batch with fewer key effects is applied in less time than a helper thread takes to wake.
constexpr size_t kMinEffectsToApplyInParallel = 4096;

// Applies `effects` to the Ctries, and notes in `before[i]` what Reindex needs for `effects[i]`.
// Superseded effects are skipped, so no two that are applied have the same key, and several threads
// can each take a part of a batch.
void ApplyToTries(std::span<const KeyEffect> effects, Keyspace::IndexUpdate* before) {
  std::array<HashedKey, ctrie::kLookupGroup> keys;
  while (!effects.empty()) {
    // Take a group of effects in one keyspace, so that their cache misses overlap.
    Keyspace& keyspace = *effects.front().keyspace;
    const size_t max_count = std::min(keys.size(), effects.size());
    size_t count = 0;
    while (count < max_count && effects[count].keyspace == &keyspace) {
      keys[count] = effects[count].key();
      ++count;
    }

    const epoch::Guard guard;
    keyspace.Prefetch({keys.data(), count}, guard);
    for (size_t i = 0; i < count; ++i) {
      if (effects[i].superseded) continue;
      before[i] = keyspace.Exchange(keys[i], effects[i].result(), guard);
    }

    effects = effects.subspan(count);
    before += count;
  }
}

}  // namespace

Store::Store(Scheduler& scheduler) : scheduler_(scheduler) {
  Install({.name = std::string(kDefaultKeyspace)}, Contents::Empty());
}

void Store::ForEach(absl::FunctionRef<void(Keyspace&)> visit) {
  catalog_.TakeSnapshot().ForEach(
      [&](const Keyspace& keyspace) { visit(const_cast<Keyspace&>(keyspace)); });
}

void Store::ApplyKeyEffects(const Batch& batch) {
  const std::span<const KeyEffect> effects = batch.key_effects();
  absl::FixedArray<Keyspace::IndexUpdate> before(effects.size());
  const auto apply_to_tries = [&](size_t begin, size_t end) {
    ApplyToTries(effects.subspan(begin, end - begin), before.data() + begin);
  };
  if (effects.size() < kMinEffectsToApplyInParallel) {
    apply_to_tries(0, effects.size());
  } else {
    scheduler_.For(effects.size(), apply_to_tries);
  }

  // Only one thread at a time may change the key order, the deadlines and the indexes.
  for (size_t i = 0; i < effects.size(); ++i) {
    const KeyEffect& effect = effects[i];
    if (effect.kind == KeyEffect::Kind::kExpire) {
      ++totals_.expired_keys;
    } else {
      ++totals_.writes;
    }
    if (effect.superseded) continue;
    effect.keyspace->Reindex(effect.entry->key(), before[i], effect.result());
    if (effect.result()) LowerEarliestDeadline(effect.entry->expires_at());
  }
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
