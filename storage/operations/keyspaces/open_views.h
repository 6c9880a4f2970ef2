// The operation with which every long read begins.
#pragma once

#include <string_view>
#include <utility>
#include <vector>

#include "storage/commit/command.h"
#include "storage/state/keyspace/view.h"

namespace coppice {

// Freezes each of the keyspaces, all at one revision, and returns their views in the same order.
struct OpenViews {
  absl::Status Decide(Draft& draft);
  void Observe(const AppliedState& applied);
  std::vector<View> Finish() { return std::move(views); }

  // Arguments.
  std::vector<std::string_view> keyspaces;

  // Working state.
  std::vector<Keyspace*> targets;
  std::vector<View> views;
};

}  // namespace coppice
