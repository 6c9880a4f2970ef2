#include "storage/operations/keyspaces/indexes.h"

#include <fmt/core.h>

#include <string>

#include "scheduler/out_of_memory.h"
#include "storage/base/limits.h"
#include "storage/base/status_macros.h"
#include "storage/operations/keyspaces/open_views.h"

namespace coppice {
namespace {

// Catching up ends when a round finds this few changes, or does not gain on the writers.
constexpr size_t kFewChanges = 1000;
constexpr size_t kLeastMemberBytes = 24;

// With `built`, it commits. Without, it only says whether it would, and there is room.
struct AddIndex {
  absl::Status Decide(Draft& draft) {
    COPPICE_RETURN_IF_ERROR(CheckName(name));
    COPPICE_ASSIGN_OR_RETURN(Keyspace * target, draft.Writable(keyspace));
    if (target->HasIndex(name)) {
      return absl::AlreadyExistsError(
          fmt::format("\"{}\" already has an index called \"{}\"", keyspace, name));
    }
    if (target->index_count() >= kMaxIndexes) {
      return absl::ResourceExhaustedError(
          fmt::format("\"{}\" has {} indexes, which is the limit", keyspace, kMaxIndexes));
    }
    if (!built) return draft.GrowInMemory(target->Order().size() * kLeastMemberBytes);
    // It is counted already.
    COPPICE_RETURN_IF_ERROR(draft.GrowInMemory(1));
    revision = draft.Commit({.kind = KeyspaceEffect::Kind::kAddIndex,
                             .info = {std::string(keyspace)},
                             .index = *built->index.definition,
                             .built = built});
    return absl::OkStatus();
  }
  Revision Finish() const { return revision; }

  std::string_view keyspace;
  std::string_view name;
  std::shared_ptr<const BuiltIndex> built;

  Revision revision = 0;
};

absl::StatusOr<BuiltIndex> BuildNearlyCurrent(OperationRunner& runner, std::string_view keyspace,
                                              const IndexDefinition& definition,
                                              Scheduler& scheduler, const std::stop_token& stop) {
  COPPICE_ASSIGN_OR_RETURN(std::vector<View> views, runner.Run(OpenViews{{keyspace}}));
  const Contents& first = views[0].contents;
  COPPICE_ASSIGN_OR_RETURN(
      BuiltIndex built,
      BuiltIndex::Of(definition, first.entries, first.index.order.size(), scheduler, stop));
  for (size_t before = SIZE_MAX, changes = before - 1; changes > kFewChanges && changes < before;) {
    COPPICE_ASSIGN_OR_RETURN(views, runner.Run(OpenViews{{keyspace}}));
    before = std::exchange(changes, built.CatchUp(views[0].contents.entries, scheduler, stop));
    if (stop.stop_requested()) return absl::CancelledError("the index was not finished");
  }
  return built;
}

}  // namespace

absl::StatusOr<IndexCreated> CreateIndex(OperationRunner& runner, std::string_view keyspace,
                                         const IndexDefinition& definition, Scheduler& scheduler,
                                         const std::stop_token& stop) {
  COPPICE_RETURN_IF_ERROR(runner.Run(AddIndex{keyspace, definition.name}).status());
  COPPICE_ASSIGN_OR_RETURN(BuiltIndex built, RefuseIfOutOfMemory([&] {
                             return BuildNearlyCurrent(runner, keyspace, definition, scheduler,
                                                       stop);
                           }));
  IndexCreated created{.entries = built.index.members.size()};
  COPPICE_ASSIGN_OR_RETURN(created.revision,
                           runner.Run(AddIndex{keyspace, definition.name,
                                               std::make_shared<BuiltIndex>(std::move(built))}));
  return created;
}

absl::Status DropIndex::Decide(Draft& draft) {
  COPPICE_RETURN_IF_ERROR(CheckName(name));
  COPPICE_ASSIGN_OR_RETURN(const Keyspace* target, draft.Writable(keyspace));
  if (!target->HasIndex(name)) {
    return absl::NotFoundError(fmt::format("\"{}\" has no index called \"{}\"", keyspace, name));
  }
  revision = draft.Commit({.kind = KeyspaceEffect::Kind::kDropIndex,
                           .info = {std::string(keyspace)},
                           .index = {std::string(name)}});
  return absl::OkStatus();
}

absl::Status ListIndexes::Decide(Draft& draft) {
  COPPICE_ASSIGN_OR_RETURN(target, draft.Readable(keyspace));
  return absl::OkStatus();
}

}  // namespace coppice
