// Builds the secondary indexes that recovery has left unbuilt, while the database serves.
//
// The oldest keyspace of a family reads all its entries. Each of the others starts from the index
// of its nearest relative and reads only what differs, so relatives share both work and memory.
// Nothing is logged, and the revision stays as it is.
//
// For one thread at a time, which it blocks.
#pragma once

#include <absl/status/status.h>

#include <cstddef>
#include <map>
#include <stop_token>
#include <string>
#include <utility>

#include "scheduler/scheduler.h"
#include "storage/commit/operation_runner.h"

namespace coppice {

class IndexRebuilder {
 public:
  // Returns OK once every index is built, also those of the forks and snapshots that were made
  // meanwhile. If one cannot be built, it goes on with the others, and returns an error that names
  // the first such index. It may then be called again.
  absl::Status BuildAll(OperationRunner& runner, Scheduler& scheduler,
                        const std::stop_token& stop = {});

  // How many indexes it has built so far.
  size_t built_count() const { return built_count_; }

 private:
  size_t built_count_ = 0;
  // The sizes of the indexes that turned out too large for the memory limit, by the names of the
  // keyspace and the index. Such an index is not tried again until there is that much room.
  std::map<std::pair<std::string, std::string>, size_t> refused_bytes_;
};

}  // namespace coppice
