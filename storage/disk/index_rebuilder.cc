#include "storage/disk/index_rebuilder.h"

#include <fmt/core.h>

#include <algorithm>
#include <optional>
#include <vector>

#include "scheduler/out_of_memory.h"
#include "storage/base/status_macros.h"
#include "storage/disk/checkpoint/base_finder.h"
#include "storage/disk/checkpoint/image.h"
#include "storage/operations/keyspaces/indexes.h"

namespace coppice {
namespace {

// Returns an image of just the keyspaces that have indexes, the oldest first.
struct FreezeIndexedKeyspaces {
  absl::Status Decide(Draft&) { return absl::OkStatus(); }

  void Observe(const AppliedState& applied) {
    applied.store.ForEach([&](Keyspace& keyspace) {
      const bool is_expired_snapshot = keyspace.info().expires_at <= applied.time;
      if (keyspace.index_count() == 0 || is_expired_snapshot) return;
      image.keyspaces.push_back({.info = keyspace.info(), .contents = keyspace.Freeze()});
    });
  }

  Image Finish() {
    std::ranges::sort(image.keyspaces, {}, [](const Image::FrozenKeyspace& keyspace) {
      return keyspace.info.created_revision;
    });
    return std::move(image);
  }

  // Working state.
  Image image;
};

// Lists the unbuilt indexes in the order in which to build them. The list holds only names, so that
// no old entries are kept alive while it is worked off.
absl::StatusOr<std::vector<IndexToRebuild>> ListUnbuiltIndexes(OperationRunner& runner) {
  COPPICE_ASSIGN_OR_RETURN(const Image image, runner.Run(FreezeIndexedKeyspaces()));

  // For each family and path, a keyspace whose index is built, or will be by then. It stands in
  // where the nearest relative has no such index.
  std::map<std::pair<const Family*, JsonPath>, std::string> holders;
  for (const auto& [info, contents] : image.keyspaces) {
    for (const FieldIndex& index : contents.fields) {
      if (index.is_built) holders[{contents.family.get(), index.definition->path}] = info.name;
    }
  }

  std::vector<IndexToRebuild> unbuilt;
  BaseFinder base_finder;
  for (size_t number = 0; number < image.keyspaces.size(); ++number) {
    const auto& [info, contents] = image.keyspaces[number];
    const std::optional<BaseFinder::Base> base = base_finder.BaseOf(image, number);
    for (const FieldIndex& index : contents.fields) {
      if (index.is_built) continue;

      IndexToRebuild wanted{.keyspace = info.name, .definition = *index.definition};
      if (base) wanted.relatives.push_back(image.keyspaces[base->number].info.name);
      std::string& holder = holders[{contents.family.get(), index.definition->path}];
      if (!holder.empty()) wanted.relatives.push_back(holder);
      holder = info.name;
      unbuilt.push_back(std::move(wanted));
    }
  }
  return unbuilt;
}

absl::Status WithNameOfIndex(const absl::Status& error, const IndexToRebuild& index) {
  return absl::Status(error.code(), fmt::format("the index \"{}\" of \"{}\" is not built: {}",
                                                index.definition.name, index.keyspace,
                                                std::string(error.message())));
}

}  // namespace

absl::Status IndexRebuilder::BuildAll(OperationRunner& runner, Scheduler& scheduler,
                                      const std::stop_token& stop) {
  // A copy of an unbuilt index is unbuilt too, so each pass may leave new ones for the next.
  while (true) {
    const auto list = [&] { return ListUnbuiltIndexes(runner); };
    COPPICE_ASSIGN_OR_RETURN(const std::vector<IndexToRebuild> unbuilt, RefuseIfOutOfMemory(list));
    if (unbuilt.empty()) return absl::OkStatus();

    absl::Status first_error;
    for (const IndexToRebuild& index : unbuilt) {
      size_t& refused_bytes = refused_bytes_[{index.keyspace, index.definition.name}];
      const absl::StatusOr<bool> built =
          RebuildIndex(runner, index, refused_bytes, scheduler, stop);
      if (refused_bytes == 0) refused_bytes_.erase({index.keyspace, index.definition.name});

      if (stop.stop_requested()) return absl::CancelledError("the indexes were not finished");
      if (!built.ok()) {
        first_error.Update(WithNameOfIndex(built.status(), index));
      } else if (*built) {
        ++built_count_;
      }
    }
    COPPICE_RETURN_IF_ERROR(first_error);
  }
}

}  // namespace coppice
