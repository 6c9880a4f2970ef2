// The operation with which every long read begins.
#pragma once

#include <string_view>
#include <utility>
#include <vector>

#include "storage/commit/command.h"
#include "storage/state/keyspace/view.h"

namespace coppice {

// All the views have one revision.
struct OpenViews {
  absl::Status Decide(Draft& draft);
  void Observe(const AppliedState& applied);
  std::vector<View> Finish() { return std::move(views); }

  std::vector<std::string_view> keyspaces;

  std::vector<Keyspace*> targets;
  std::vector<View> views;
};

}  // namespace coppice
