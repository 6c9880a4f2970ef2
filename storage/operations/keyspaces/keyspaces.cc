#include "storage/operations/keyspaces/keyspaces.h"

#include <fmt/core.h>

#include <algorithm>
#include <string>
#include <utility>

#include "storage/base/limits.h"
#include "storage/base/status_macros.h"

namespace coppice {
namespace {

using Kind = KeyspaceEffect::Kind;

// The description of a keyspace that the next revision makes, if it may be made.
absl::StatusOr<KeyspaceInfo> Describe(std::string_view name, std::string_view source,
                                      Draft& draft) {
  COPPICE_RETURN_IF_ERROR(CheckName(name));
  if (const Keyspace* taken = draft.FindKeyspace(name)) {
    return absl::AlreadyExistsError(
        fmt::format("there is already a {} called \"{}\"",
                    taken->info().is_snapshot() ? "snapshot" : "keyspace", name));
  }
  if (draft.store().size() >= kMaxKeyspaces) {
    return absl::ResourceExhaustedError(fmt::format(
        "there are {} keyspaces and snapshots, which is the limit; drop some", kMaxKeyspaces));
  }
  COPPICE_RETURN_IF_ERROR(draft.Grow(sizeof(Keyspace)));
  return KeyspaceInfo{.name = std::string(name),
                      .source = std::string(source),
                      .created_revision = draft.revision() + 1,
                      .created_at = draft.now()};
}

}  // namespace

absl::Status CreateKeyspace::Decide(Draft& draft) {
  COPPICE_ASSIGN_OR_RETURN(KeyspaceInfo info, Describe(name, {}, draft));
  revision = draft.Commit({Kind::kInstall, std::move(info)});
  return absl::OkStatus();
}

absl::Status Fork::Decide(Draft& draft) {
  COPPICE_RETURN_IF_ERROR(draft.Readable(source).status());
  COPPICE_ASSIGN_OR_RETURN(KeyspaceInfo info, Describe(name, source, draft));
  revision = draft.Commit({Kind::kInstall, std::move(info), std::string(source)});
  return absl::OkStatus();
}

absl::Status TakeSnapshot::Decide(Draft& draft) {
  COPPICE_ASSIGN_OR_RETURN(const Keyspace* origin, draft.Readable(source));
  COPPICE_ASSIGN_OR_RETURN(KeyspaceInfo info, Describe(name, source, draft));
  info.clock_stopped_at = origin->info().ClockAt(draft.now());
  if (lifetime) {
    COPPICE_ASSIGN_OR_RETURN(info.expires_at, DeadlineAfter(draft.now(), *lifetime));
  }
  revision = draft.Commit({Kind::kInstall, std::move(info), std::string(source)});
  return absl::OkStatus();
}

absl::Status Rollback::Decide(Draft& draft) {
  COPPICE_ASSIGN_OR_RETURN(const Keyspace* target, draft.Writable(name));
  COPPICE_ASSIGN_OR_RETURN(const Keyspace* origin, draft.Readable(snapshot));
  if (!origin->info().is_snapshot()) {
    return absl::FailedPreconditionError(fmt::format(
        "\"{}\" is not a snapshot; take a snapshot of it, and roll back to that", snapshot));
  }
  revision = draft.Commit({Kind::kInstall, target->info(), std::string(snapshot)});
  return absl::OkStatus();
}

absl::Status DropKeyspace::Decide(Draft& draft) {
  COPPICE_ASSIGN_OR_RETURN(const Keyspace* target, draft.Readable(name));
  if (name == kDefaultKeyspace) {
    return absl::FailedPreconditionError(
        "the default keyspace cannot be dropped; delete its keys instead");
  }
  revision = draft.Commit({Kind::kDrop, target->info()});
  return absl::OkStatus();
}

void ListKeyspaces::Observe(const AppliedState& applied) {
  result.revision = applied.revision;
  result.totals = applied.store.totals();
  applied.store.ForEach([&](Keyspace& keyspace) {
    const KeyspaceInfo& info = keyspace.info();
    if (info.expires_at <= applied.time) return;
    result.keyspaces.push_back({info, keyspace.Index().CountLive({}, info.ClockAt(applied.time))});
  });
}

ListKeyspaces::Result ListKeyspaces::Finish() {
  std::ranges::sort(result.keyspaces,
                    [](const Item& a, const Item& b) { return a.info.name < b.info.name; });
  return std::move(result);
}

}  // namespace coppice
