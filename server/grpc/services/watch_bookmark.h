// How a client says where its watch has got to, so that it can go on over another connection.
//
// A resume token has the lineage, the position's revision and its `events_of_next_revision`, each
// as by PutNumber. While contents are being sent, the last key that they cover follows, as by
// PutBytes.
#pragma once

#include <absl/status/statusor.h>

#include <optional>
#include <string>
#include <string_view>

#include "server/engine/engine.h"
#include "storage/watch/follower.h"

namespace coppice::server {

struct WatchBookmark {
  WatchPosition position;
  // The lineage of the data that the client has seen. If it is absent, it is not checked.
  std::optional<Lineage> lineage;
};

// The lineage of the last revision of which a watcher at this position has seen anything.
Lineage LineageOf(const WatchPosition& position, const Engine& engine);

std::string ToResumeToken(const WatchPosition& position, const Engine& engine);
absl::StatusOr<WatchBookmark> FromResumeToken(std::string_view token);

}  // namespace coppice::server
