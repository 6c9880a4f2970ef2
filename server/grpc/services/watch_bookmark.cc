#include "server/grpc/services/watch_bookmark.h"

#include "storage/base/limits.h"
#include "storage/disk/files/coding.h"

namespace coppice::server {

Lineage LineageOf(const WatchPosition& position, const Engine& engine) {
  const bool is_within_next_revision = position.events_of_next_revision > 0;
  return engine.lineages().At(is_within_next_revision ? position.revision + 1 : position.revision);
}

std::string ToResumeToken(const WatchPosition& position, const Engine& engine) {
  std::string token;
  PutNumber(token, LineageOf(position, engine));
  PutNumber(token, position.revision);
  PutNumber(token, position.events_of_next_revision);
  if (position.last_key_given) PutBytes(token, *position.last_key_given);
  return token;
}

absl::StatusOr<WatchBookmark> FromResumeToken(std::string_view token) {
  Decoder in(token);
  WatchBookmark bookmark;
  bookmark.lineage = in.Number();
  bookmark.position.revision = in.Number();
  bookmark.position.events_of_next_revision = in.Number();
  if (!in.done()) bookmark.position.last_key_given = in.Bytes(kMaxKeyBytes);

  if (!in.ok() || !in.done()) return absl::InvalidArgumentError("the resume token is malformed");
  return bookmark;
}

}  // namespace coppice::server
