#include "storage/disk/log/batch_applier.h"

#include <fmt/core.h>

#include <algorithm>
#include <cstddef>
#include <optional>
#include <string>
#include <utility>

#include "storage/base/status_macros.h"

namespace coppice {
namespace {

// The gathered batch is applied when it reaches either size.
constexpr size_t kMaxGatheredEffects = 16384;
constexpr size_t kMaxGatheredBytes = 16 << 20;

// A keyspace that is emptied gets indexes that are empty, and so built. This leaves them unbuilt
// like all others, so that the rest of the log does not have to keep them current.
void UnbuildIndexesOfEmptied(const std::optional<KeyspaceEffect>& effect, Store& store) {
  if (!effect || effect->kind != KeyspaceEffect::Kind::kInstall || !effect->copy_of.empty()) return;

  Keyspace& keyspace = *store.Find(effect->info.name, epoch::Guard());
  for (const FieldIndex& index : keyspace.FieldIndexes()) {
    keyspace.AddIndex(*index.definition, /*built=*/std::nullopt);
  }
}

}  // namespace

absl::Status BatchApplier::Add(LoggedBatch& logged, OnInconsistency on_inconsistency) {
  const Revision applied = revision();
  COPPICE_RETURN_IF_ERROR(GatherKeyEffects(logged, on_inconsistency));
  if (logged.keyspace_effect && logged.revision > applied) {
    COPPICE_RETURN_IF_ERROR(GatherKeyspaceEffect(logged, on_inconsistency));
  }

  // Changes to queues are applied at once, so the gathered batch only counts their revisions.
  gathered_->SkipTo(std::max(applied, logged.revision));
  COPPICE_RETURN_IF_ERROR(ReplayQueueChanges(logged, applied, store_.queues(), on_inconsistency));

  const bool is_closed = gathered_->keyspace_effect().has_value();
  const bool is_full = gathered_->key_effects().size() >= kMaxGatheredEffects ||
                       gathered_->bytes() >= kMaxGatheredBytes;
  if (is_closed || is_full) Flush();
  return absl::OkStatus();
}

void BatchApplier::FlushAndSkipTo(Revision target) {
  const Revision next_base = std::max(revision(), target);
  store_.ApplyKeyEffects(*gathered_);
  store_.ApplyClosingEffect(*gathered_);
  UnbuildIndexesOfEmptied(gathered_->keyspace_effect(), store_);
  gathered_ = std::make_unique<Batch>(next_base);
}

absl::Status BatchApplier::GatherKeyEffects(LoggedBatch& logged, OnInconsistency on_inconsistency) {
  const Revision applied = revision();
  std::string_view keyspace_name;
  Keyspace* keyspace = nullptr;
  for (LoggedBatch::KeyChange& change : logged.keys) {
    if (change.effect.revision <= applied) continue;
    if (change.keyspace != keyspace_name) {
      keyspace_name = change.keyspace;
      COPPICE_ASSIGN_OR_RETURN(keyspace, FindOrSalvageKeyspace(keyspace_name, on_inconsistency));
    }
    change.effect.keyspace = keyspace;
    gathered_->Add(std::move(change.effect));
  }
  return absl::OkStatus();
}

absl::Status BatchApplier::GatherKeyspaceEffect(const LoggedBatch& logged,
                                                OnInconsistency on_inconsistency) {
  const KeyspaceEffect& effect = *logged.keyspace_effect;
  // An install needs only the keyspace that it copies, if any. The others need the one they change.
  const bool installs = effect.kind == KeyspaceEffect::Kind::kInstall;
  const std::string& needed = installs ? effect.copy_of : effect.info.name;
  if (!needed.empty()) {
    COPPICE_RETURN_IF_ERROR(FindOrSalvageKeyspace(needed, on_inconsistency).status());
  }

  // Close takes the next revision, which must be the logged batch's last.
  gathered_->SkipTo(logged.revision - 1);
  gathered_->Close(effect);
  return absl::OkStatus();
}

absl::StatusOr<Keyspace*> BatchApplier::FindOrSalvageKeyspace(std::string_view name,
                                                              OnInconsistency on_inconsistency) {
  if (Keyspace* keyspace = store_.Find(name, epoch::Guard())) return keyspace;
  COPPICE_RETURN_IF_ERROR(on_inconsistency(fmt::format("the keyspace \"{}\" is unknown", name),
                                           "what it held before this record"));
  return &store_.Install({.name = std::string(name), .created_revision = revision()},
                         Contents::Empty());
}

}  // namespace coppice
