// The operation that frees what has expired. Database submits it when something is due.
#pragma once

#include "storage/commit/command.h"

namespace coppice {

// Removes a bounded number of expired keys, and one snapshot whose time is up. Every operation
// already treats both as absent: this gives their memory back. It has no arguments.
struct Sweep {
  absl::Status Decide(Draft& draft);
  void Observe(const AppliedState& applied) { applied.store.RefreshEarliestDeadline(); }
  // True if it may have left some for another sweep.
  bool Finish() const { return has_work_left; }

  // Working state.
  bool has_work_left = false;
};

}  // namespace coppice
