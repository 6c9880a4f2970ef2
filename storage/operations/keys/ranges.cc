#include "storage/operations/keys/ranges.h"

#include "storage/base/status_macros.h"
#include "storage/state/keyspace/erasure.h"

namespace coppice {
namespace {

// In units of the work budget. For each index, the key's value is parsed and a member is removed.
constexpr size_t kErasureWorkPerKey = 2;
constexpr size_t kErasureWorkPerKeyAndIndex = 4;

size_t WorkToEraseOneKey(const Keyspace& keyspace) {
  return kErasureWorkPerKey + kErasureWorkPerKeyAndIndex * keyspace.index_count();
}

// Whether erasing the range fits in one round of the combiner.
bool IsQuickToErase(const KeyRange& range, Keyspace& keyspace) {
  const size_t keys = RanksOf(range, keyspace.Order()).size();
  return keys * WorkToEraseOneKey(keyspace) <= WorkBudget::kSharedPerRound;
}

// Takes one step of `erasure`, and starts it first if it is null. Returns true when its result is
// ready to take the keyspace's place.
bool AdvanceErasure(std::shared_ptr<Erasure>& erasure, const KeyRange& range, Keyspace& keyspace,
                    Draft& draft) {
  if (!erasure) {
    // A keyspace has one erasure at a time, since otherwise each would have to follow the others.
    if (keyspace.erasure()) return false;
    erasure = Erasure::Start(keyspace, range, draft.store().scheduler());
  }
  const size_t max_keys = draft.TakeAllWork() / WorkToEraseOneKey(keyspace);
  erasure->Advance(max_keys);
  return erasure->done();
}

}  // namespace

absl::Status Scan::Decide(Draft& draft) {
  COPPICE_ASSIGN_OR_RETURN(target, draft.Readable(keyspace));
  return absl::OkStatus();
}

void Scan::Observe(const AppliedState& applied) {
  const Time clock = target->info().ClockAt(applied.time);
  result = Result{.revision = applied.revision, .cursor = Cursor(*target, options, clock)};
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
  // A rollback or a change of indexes detaches the erasure, which must then start again.
  if (erasure != target->erasure()) erasure.reset();

  KeyspaceEffect effect{
      .kind = KeyspaceEffect::Kind::kEraseRange, .info = target->info(), .range = range};
  if (range.is_everything()) {
    // An empty keyspace takes the place of this one.
    effect.kind = KeyspaceEffect::Kind::kInstall;
  } else if (erasure || !IsQuickToErase(range, *target)) {
    const bool is_ready = AdvanceErasure(erasure, range, *target, draft);
    if (!is_ready) return draft.ContinueLater();
    effect.erased = Ref<Keyspace>::Share(&erasure->result());
  }

  draft.Commit(std::move(effect));
  committed = true;
  return absl::OkStatus();
}

}  // namespace coppice
