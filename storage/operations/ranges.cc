#include "storage/operations/ranges.h"

#include "storage/status_macros.h"

namespace coppice {

absl::Status Scan::Decide(Draft& draft) {
  COPPICE_ASSIGN_OR_RETURN(target, draft.Readable(keyspace));
  return absl::OkStatus();
}

void Scan::Observe(const Moment& moment) {
  result = {moment.revision, Cursor(*target, options, target->info().ClockAt(moment.time))};
}

absl::Status Count::Decide(Draft& draft) {
  COPPICE_ASSIGN_OR_RETURN(target, draft.Readable(keyspace));
  return absl::OkStatus();
}

void Count::Observe(const Moment& moment) {
  revision = moment.revision;
  index = target->Index();
  clock = target->info().ClockAt(moment.time);
}

absl::Status DeleteRange::Decide(Draft& draft) {
  COPPICE_ASSIGN_OR_RETURN(target, draft.Writable(keyspace));
  using Kind = KeyspaceEffect::Kind;
  draft.Commit({.kind = range.is_everything() ? Kind::kInstall : Kind::kEraseRange,
                .info = target->info(),
                .range = range});
  return absl::OkStatus();
}

}  // namespace coppice
