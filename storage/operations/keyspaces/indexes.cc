#include "storage/operations/keyspaces/indexes.h"

#include <fmt/core.h>

#include <chrono>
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
// In units of the work budget. Two values are parsed, and two members change.
constexpr size_t kWorkPerIndexChange = 4;
// The garbage of a build is freed for at most this long before the memory limit is checked.
constexpr std::chrono::milliseconds kLongestCollectionAfterBuild{250};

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

// Catches up with the writes to the keyspace, in rounds. It stops when a round finds few changes,
// or does not gain on the writers.
absl::Status CatchUpWithWriters(BuiltIndex& built, OperationRunner& runner,
                                std::string_view keyspace, Scheduler& scheduler,
                                const std::stop_token& stop) {
  size_t previous_changes = SIZE_MAX;
  while (true) {
    COPPICE_ASSIGN_OR_RETURN(const std::vector<View> views,
                             runner.Run(OpenViews{.keyspaces = {keyspace}}));
    const size_t changes = built.CatchUp(views.front().contents.entries, scheduler, stop);
    built.membership = views.front().contents.membership;
    if (stop.stop_requested()) return absl::CancelledError("the index was not finished");

    const bool is_gaining = changes < previous_changes;
    if (changes <= kFewIndexChanges || !is_gaining) return absl::OkStatus();
    previous_changes = changes;
  }
}

absl::StatusOr<BuiltIndex> BuildOnView(OperationRunner& runner, std::string_view keyspace,
                                       const IndexDefinition& definition, Scheduler& scheduler,
                                       const std::stop_token& stop) {
  COPPICE_ASSIGN_OR_RETURN(const std::vector<View> views,
                           runner.Run(OpenViews{.keyspaces = {keyspace}}));
  const Contents& contents = views.front().contents;
  COPPICE_ASSIGN_OR_RETURN(
      BuiltIndex built,
      BuiltIndex::Of(definition, contents.entries, contents.index.order.size(), scheduler, stop));
  built.membership = contents.membership;
  return built;
}

// Takes `start`, or else builds the index on a view, and then catches up with the keyspace.
absl::StatusOr<BuiltIndex> BuildNearlyCurrent(OperationRunner& runner, std::string_view keyspace,
                                              const IndexDefinition& definition,
                                              std::optional<BuiltIndex> start, Scheduler& scheduler,
                                              const std::stop_token& stop) {
  return RefuseIfOutOfMemory([&]() -> absl::StatusOr<BuiltIndex> {
    if (!start) {
      COPPICE_ASSIGN_OR_RETURN(start, BuildOnView(runner, keyspace, definition, scheduler, stop));
    }
    COPPICE_RETURN_IF_ERROR(CatchUpWithWriters(*start, runner, keyspace, scheduler, stop));
    return *std::move(start);
  });
}

// Returns a built index on the wanted path from the first of the relatives that has one.
std::optional<BuiltIndex> FindIndexOfRelative(const IndexToRebuild& wanted, const Draft& draft) {
  for (const std::string& name : wanted.relatives) {
    Keyspace* relative = draft.FindKeyspace(name);
    if (relative == nullptr) continue;

    const Contents contents = relative->Freeze();
    for (const FieldIndex& index : contents.fields) {
      if (index.is_built && index.definition->path == wanted.definition.path) {
        return BuiltIndex{
            .index = index, .entries = contents.entries, .membership = contents.membership};
      }
    }
  }
  return std::nullopt;
}

// Returns a relative's index to start from, if there is one. It fails with NOT_FOUND if there is
// nothing to build, and also fails if the index has no chance of fitting in memory.
struct PrepareRebuild {
  absl::Status Decide(Draft& draft) {
    COPPICE_ASSIGN_OR_RETURN(Keyspace * target, draft.Readable(wanted.keyspace));
    if (target->FindUnbuiltIndex(wanted.definition) == nullptr) {
      return absl::NotFoundError("there is no such unbuilt index");
    }
    start = FindIndexOfRelative(wanted, draft);
    const size_t least_bytes = start ? 0 : target->Order().size() * kMinIndexMemberBytes;
    return draft.ChargeMemory(refused_bytes > 0 ? refused_bytes : least_bytes);
  }
  std::optional<BuiltIndex> Finish() { return std::move(start); }

  // Arguments.
  const IndexToRebuild& wanted;
  size_t refused_bytes;

  // Working state.
  std::optional<BuiltIndex> start;
};

// Fails if the data has reached the memory limit.
struct CheckMemoryLimit {
  absl::Status Decide(Draft& draft) { return draft.ChargeMemory(1); }
  bool Finish() const { return true; }
};

// Gives an unbuilt index its members, and returns whether it was still there to take them. It works
// in steps, because a build at a low priority may have fallen far behind the writers.
struct AdoptIndex {
  absl::Status Decide(Draft& draft) {
    if (stop.stop_requested()) return absl::CancelledError("the index was not finished");
    // Each step looks the index up again, since its keyspace may have been replaced.
    COPPICE_ASSIGN_OR_RETURN(Keyspace * target, draft.Readable(wanted.keyspace));
    LiveIndex* index = target->FindUnbuiltIndex(wanted.definition);
    if (index == nullptr) return absl::OkStatus();

    target->CatchUpIndex(*index, built, draft.TakeAllWork() / kWorkPerIndexChange);
    adopted = index->is_built();
    return adopted ? absl::OkStatus() : draft.ContinueLater();
  }
  bool Finish() const { return adopted; }

  // Arguments.
  const IndexToRebuild& wanted;
  const BuiltIndex& built;
  std::stop_token stop;

  // Working state.
  bool adopted = false;
};

// RebuildIndex, except that it may fail with NOT_FOUND if the keyspace or the index is gone.
absl::StatusOr<bool> BuildAndAdopt(OperationRunner& runner, const IndexToRebuild& wanted,
                                   size_t& refused_bytes, Scheduler& scheduler,
                                   const std::stop_token& stop) {
  COPPICE_ASSIGN_OR_RETURN(
      std::optional<BuiltIndex> start,
      runner.Run(PrepareRebuild{.wanted = wanted, .refused_bytes = refused_bytes}));
  COPPICE_ASSIGN_OR_RETURN(const BuiltIndex built,
                           BuildNearlyCurrent(runner, wanted.keyspace, wanted.definition,
                                              std::move(start), scheduler, stop));

  // The built index counts as data already.
  epoch::CollectFor(kLongestCollectionAfterBuild);
  const absl::Status fits = runner.Run(CheckMemoryLimit()).status();
  refused_bytes = fits.ok() ? 0 : built.index.members.footprint();
  COPPICE_RETURN_IF_ERROR(fits);
  return runner.Run(AdoptIndex{.wanted = wanted, .built = built, .stop = stop});
}

}  // namespace

absl::StatusOr<IndexCreated> CreateIndex(OperationRunner& runner, std::string_view keyspace,
                                         const IndexDefinition& definition, Scheduler& scheduler,
                                         const std::stop_token& stop) {
  const CheckNewIndex check{.keyspace = keyspace, .name = definition.name};
  COPPICE_RETURN_IF_ERROR(runner.Run(check).status());

  COPPICE_ASSIGN_OR_RETURN(
      BuiltIndex built,
      BuildNearlyCurrent(runner, keyspace, definition, /*start=*/std::nullopt, scheduler, stop));
  const size_t entries = built.index.members.size();

  CommitNewIndex commit{.keyspace = keyspace,
                        .name = definition.name,
                        .built = std::make_shared<BuiltIndex>(std::move(built))};
  COPPICE_ASSIGN_OR_RETURN(const Revision revision, runner.Run(std::move(commit)));
  return IndexCreated{.revision = revision, .entries = entries};
}

absl::StatusOr<bool> RebuildIndex(OperationRunner& runner, const IndexToRebuild& wanted,
                                  size_t& refused_bytes, Scheduler& scheduler,
                                  const std::stop_token& stop) {
  absl::StatusOr<bool> built = BuildAndAdopt(runner, wanted, refused_bytes, scheduler, stop);
  if (absl::IsNotFound(built.status())) return false;
  return built;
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
