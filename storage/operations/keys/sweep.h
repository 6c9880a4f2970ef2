#pragma once

#include "storage/commit/command.h"

namespace coppice {

// Removes a bounded number of expired keys, and one snapshot whose time is up. Both are absent for
// every operation already: this gives their memory back.
struct Sweep {
  absl::Status Decide(Draft& draft);
  void Observe(const AppliedState& applied) { applied.store.RefreshEarliestDeadline(); }
  // True if it left some for another sweep.
  bool Finish() const { return more; }

  bool more = false;
};

}  // namespace coppice
