#include "storage/operations/keyspaces/open_views.h"

#include "storage/base/status_macros.h"

namespace coppice {

absl::Status OpenViews::Decide(Draft& draft) {
  targets.resize(keyspaces.size());
  for (size_t i = 0; i < keyspaces.size(); ++i) {
    COPPICE_ASSIGN_OR_RETURN(targets[i], draft.Readable(keyspaces[i]));
  }
  return absl::OkStatus();
}

void OpenViews::Observe(const AppliedState& applied) {
  for (Keyspace* target : targets) {
    views.push_back({.revision = applied.revision,
                     .clock = target->info().ClockAt(applied.time),
                     .contents = target->Freeze(),
                     .keyspace = target->info().name,
                     .keyspace_lifetime = target->lifetime()});
  }
}

}  // namespace coppice
