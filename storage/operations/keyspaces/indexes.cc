#include "storage/operations/keyspaces/indexes.h"

#include <fmt/core.h>

#include <cstdint>
#include <string>

#include "scheduler/out_of_memory.h"
#include "storage/base/limits.h"
#include "storage/base/status_macros.h"
#include "storage/operations/keyspaces/open_views.h"

namespace coppice {
namespace {

// An index that had at most this many changes to catch up with is near enough to be committed.
constexpr size_t kFewIndexChanges = 1000;
// The least memory that one member of an index takes.
constexpr size_t kMinIndexMemberBytes = 3;

// Returns the keyspace, if it may get an index called `name`.
absl::StatusOr<Keyspace*> KeyspaceForNewIndex(std::string_view keyspace, std::string_view name,
                                              Draft& draft) {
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
  return target;
}

// Fails if the index could not be added or has no chance of fitting in memory, so that it is not
// built in vain. It writes nothing.
struct CheckNewIndex {
  absl::Status Decide(Draft& draft) {
    COPPICE_ASSIGN_OR_RETURN(Keyspace * target, KeyspaceForNewIndex(keyspace, name, draft));
    return draft.ChargeMemory(target->Order().size() * kMinIndexMemberBytes);
  }
  bool Finish() const { return true; }

  // Arguments.
  std::string_view keyspace;
  std::string_view name;
};

// Adds an index that has been built, and returns the revision of that change.
struct CommitNewIndex {
  absl::Status Decide(Draft& draft) {
    COPPICE_RETURN_IF_ERROR(KeyspaceForNewIndex(keyspace, name, draft).status());
    // The built index counts as data already, so this only checks that the limit is not reached.
    COPPICE_RETURN_IF_ERROR(draft.ChargeMemory(1));
    revision = draft.Commit(KeyspaceEffect{.kind = KeyspaceEffect::Kind::kAddIndex,
                                           .info = {.name = std::string(keyspace)},
                                           .index = *built->index.definition,
                                           .built = built});
    return absl::OkStatus();
  }
  Revision Finish() const { return revision; }

  // Arguments.
  std::string_view keyspace;
  std::string_view name;
  std::shared_ptr<const BuiltIndex> built;

  // Working state.
  Revision revision = 0;
};

// Builds the index on a view, and then catches up with the writes that came meanwhile, in rounds.
// It stops when a round finds few changes, or does not gain on the writers.
absl::StatusOr<BuiltIndex> BuildNearlyCurrent(OperationRunner& runner, std::string_view keyspace,
                                              const IndexDefinition& definition,
                                              Scheduler& scheduler, const std::stop_token& stop) {
  const auto open_view = [&] { return runner.Run(OpenViews{.keyspaces = {keyspace}}); };

  COPPICE_ASSIGN_OR_RETURN(std::vector<View> views, open_view());
  const Contents& first = views.front().contents;
  COPPICE_ASSIGN_OR_RETURN(
      BuiltIndex built,
      BuiltIndex::Of(definition, first.entries, first.index.order.size(), scheduler, stop));

  size_t previous_changes = SIZE_MAX;
  while (true) {
    COPPICE_ASSIGN_OR_RETURN(views, open_view());
    const size_t changes = built.CatchUp(views.front().contents.entries, scheduler, stop);
    if (stop.stop_requested()) return absl::CancelledError("the index was not finished");

    const bool is_gaining = changes < previous_changes;
    if (changes <= kFewIndexChanges || !is_gaining) return built;
    previous_changes = changes;
  }
}

}  // namespace

absl::StatusOr<IndexCreated> CreateIndex(OperationRunner& runner, std::string_view keyspace,
                                         const IndexDefinition& definition, Scheduler& scheduler,
                                         const std::stop_token& stop) {
  const CheckNewIndex check{.keyspace = keyspace, .name = definition.name};
  COPPICE_RETURN_IF_ERROR(runner.Run(check).status());

  const auto build = [&] {
    return BuildNearlyCurrent(runner, keyspace, definition, scheduler, stop);
  };
  COPPICE_ASSIGN_OR_RETURN(BuiltIndex built, RefuseIfOutOfMemory(build));
  const size_t entries = built.index.members.size();

  CommitNewIndex commit{.keyspace = keyspace,
                        .name = definition.name,
                        .built = std::make_shared<BuiltIndex>(std::move(built))};
  COPPICE_ASSIGN_OR_RETURN(const Revision revision, runner.Run(std::move(commit)));
  return IndexCreated{.revision = revision, .entries = entries};
}

absl::Status DropIndex::Decide(Draft& draft) {
  COPPICE_RETURN_IF_ERROR(CheckName(name));
  COPPICE_ASSIGN_OR_RETURN(const Keyspace* target, draft.Writable(keyspace));
  if (!target->HasIndex(name)) {
    return absl::NotFoundError(fmt::format("\"{}\" has no index called \"{}\"", keyspace, name));
  }
  revision = draft.Commit(KeyspaceEffect{.kind = KeyspaceEffect::Kind::kDropIndex,
                                         .info = {.name = std::string(keyspace)},
                                         .index = {.name = std::string(name)}});
  return absl::OkStatus();
}

absl::Status ListIndexes::Decide(Draft& draft) {
  COPPICE_ASSIGN_OR_RETURN(target, draft.Readable(keyspace));
  return absl::OkStatus();
}

}  // namespace coppice
