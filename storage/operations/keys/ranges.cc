#include "storage/operations/keys/ranges.h"

#include "storage/base/status_macros.h"
#include "storage/state/keyspace/erasure.h"

namespace coppice {
namespace {

// In units of the work budget. Each index has the key's value parsed, and a member to remove.
size_t WorkToEraseOneKey(const Keyspace& keyspace) { return 2 + 4 * keyspace.index_count(); }

bool IsQuickToErase(const KeyRange& range, Keyspace& keyspace) {
  const size_t keys = RanksOf(range, keyspace.Order()).size();
  return keys * WorkToEraseOneKey(keyspace) <= WorkBudget::kSharedPerRound;
}

// One step. True when `erasure` is ready to take the keyspace's place.
bool Prepare(std::shared_ptr<Erasure>& erasure, const KeyRange& range, Keyspace& keyspace,
             Draft& draft) {
  // One at a time, or each would have to follow the others.
  if (!erasure && keyspace.erasure()) return false;
  if (!erasure) erasure = Erasure::Start(keyspace, range, draft.store().scheduler());
  erasure->Advance(draft.TakeAllWork() / WorkToEraseOneKey(keyspace));
  return erasure->done();
}

}  // namespace

absl::Status Scan::Decide(Draft& draft) {
  COPPICE_ASSIGN_OR_RETURN(target, draft.Readable(keyspace));
  return absl::OkStatus();
}

void Scan::Observe(const AppliedState& applied) {
  result = {applied.revision, Cursor(*target, options, target->info().ClockAt(applied.time))};
}

absl::Status Count::Decide(Draft& draft) {
  COPPICE_ASSIGN_OR_RETURN(target, draft.Readable(keyspace));
  return absl::OkStatus();
}

void Count::Observe(const AppliedState& applied) {
  revision = applied.revision;
  index = target->Index();
  clock = target->info().ClockAt(applied.time);
}

absl::Status DeleteRange::Decide(Draft& draft) {
  COPPICE_ASSIGN_OR_RETURN(target, draft.Writable(keyspace));
  committed = false;
  // After a rollback or a change of indexes, it starts again.
  if (erasure != target->erasure()) erasure.reset();
  KeyspaceEffect effect{
      .kind = KeyspaceEffect::Kind::kEraseRange, .info = target->info(), .range = range};
  if (range.is_everything()) {
    effect.kind = KeyspaceEffect::Kind::kInstall;
  } else if (erasure || !IsQuickToErase(range, *target)) {
    if (!Prepare(erasure, range, *target, draft)) return draft.ContinueLater();
    effect.erased = Ref<Keyspace>::Share(&erasure->result());
  }
  draft.Commit(std::move(effect));
  committed = true;
  return absl::OkStatus();
}

}  // namespace coppice
