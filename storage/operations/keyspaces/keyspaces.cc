#include "storage/operations/keyspaces/keyspaces.h"

#include <fmt/core.h>

#include <algorithm>
#include <string>
#include <utility>

#include "storage/base/limits.h"
#include "storage/base/status_macros.h"

namespace coppice {
namespace {

// Checks that a keyspace called `name` may be made, and charges the budgets for it. Returns its
// description, for the next revision to install.
absl::StatusOr<KeyspaceInfo> PrepareNewKeyspace(std::string_view name, std::string_view source,
                                                Draft& draft) {
  COPPICE_RETURN_IF_ERROR(CheckName(name));
  if (const Keyspace* taken = draft.FindKeyspace(name)) {
    const std::string_view what = taken->info().is_snapshot() ? "snapshot" : "keyspace";
    return absl::AlreadyExistsError(fmt::format("there is already a {} called \"{}\"", what, name));
  }
  if (draft.store().size() >= kMaxKeyspaces) {
    return absl::ResourceExhaustedError(fmt::format(
        "there are {} keyspaces and snapshots, which is the limit; drop some", kMaxKeyspaces));
  }
  COPPICE_RETURN_IF_ERROR(draft.ChargeBudgets(sizeof(Keyspace)));

  return KeyspaceInfo{.name = std::string(name),
                      .source = std::string(source),
                      .created_revision = draft.revision() + 1,
                      .created_at = draft.now()};
}

// Commits the effect that gives the keyspace `info` the contents of `source`.
Revision CommitCopyOf(std::string_view source, KeyspaceInfo info, Draft& draft) {
  return draft.Commit(KeyspaceEffect{.kind = KeyspaceEffect::Kind::kInstall,
                                     .info = std::move(info),
                                     .copy_of = std::string(source)});
}

}  // namespace

absl::Status CreateKeyspace::Decide(Draft& draft) {
  COPPICE_ASSIGN_OR_RETURN(KeyspaceInfo info, PrepareNewKeyspace(name, /*source=*/{}, draft));
  revision =
      draft.Commit(KeyspaceEffect{.kind = KeyspaceEffect::Kind::kInstall, .info = std::move(info)});
  return absl::OkStatus();
}

absl::Status Fork::Decide(Draft& draft) {
  COPPICE_RETURN_IF_ERROR(draft.Readable(source).status());
  COPPICE_ASSIGN_OR_RETURN(KeyspaceInfo info, PrepareNewKeyspace(name, source, draft));
  revision = CommitCopyOf(source, std::move(info), draft);
  return absl::OkStatus();
}

absl::Status TakeSnapshot::Decide(Draft& draft) {
  COPPICE_ASSIGN_OR_RETURN(const Keyspace* origin, draft.Readable(source));
  COPPICE_ASSIGN_OR_RETURN(KeyspaceInfo info, PrepareNewKeyspace(name, source, draft));
  info.clock_stopped_at = origin->info().ClockAt(draft.now());
  if (lifetime) {
    COPPICE_ASSIGN_OR_RETURN(info.expires_at, DeadlineAfter(draft.now(), *lifetime));
  }
  revision = CommitCopyOf(source, std::move(info), draft);
  return absl::OkStatus();
}

absl::Status Rollback::Decide(Draft& draft) {
  COPPICE_ASSIGN_OR_RETURN(const Keyspace* target, draft.Writable(name));
  COPPICE_ASSIGN_OR_RETURN(const Keyspace* origin, draft.Readable(snapshot));
  if (!origin->info().is_snapshot()) {
    return absl::FailedPreconditionError(fmt::format(
        "\"{}\" is not a snapshot; take a snapshot of it, and roll back to that", snapshot));
  }
  revision = CommitCopyOf(snapshot, target->info(), draft);
  return absl::OkStatus();
}

absl::Status DropKeyspace::Decide(Draft& draft) {
  COPPICE_ASSIGN_OR_RETURN(const Keyspace* target, draft.Readable(name));
  if (name == kDefaultKeyspace) {
    return absl::FailedPreconditionError(
        "the default keyspace cannot be dropped; delete its keys instead");
  }
  revision =
      draft.Commit(KeyspaceEffect{.kind = KeyspaceEffect::Kind::kDrop, .info = target->info()});
  return absl::OkStatus();
}

void ListKeyspaces::Observe(const AppliedState& applied) {
  result.revision = applied.revision;
  result.totals = applied.store.totals();
  applied.store.ForEach([&](Keyspace& keyspace) {
    const KeyspaceInfo& info = keyspace.info();
    const bool is_expired_snapshot = info.expires_at <= applied.time;
    if (is_expired_snapshot) return;

    const size_t keys = keyspace.Index().CountLive(KeyRange(), info.ClockAt(applied.time));
    result.keyspaces.push_back({.info = info, .keys = keys});
  });
}

ListKeyspaces::Result ListKeyspaces::Finish() {
  std::ranges::sort(result.keyspaces,
                    [](const Item& a, const Item& b) { return a.info.name < b.info.name; });
  return std::move(result);
}

}  // namespace coppice
