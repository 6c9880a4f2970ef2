find_package(simdjson REQUIRED)

# The generic data structures.
add_library(coppice_structures STATIC
  ctrie/hashed_key.cc
  memory/epoch.cc
  ordered/buffered_tree.cc
  ordered/nodes.cc
  ordered/two_three_tree.cc)
target_link_libraries(coppice_structures PUBLIC coppice_scheduler absl::inlined_vector)

add_library(coppice_storage STATIC
  commit/batch.cc
  commit/draft.cc
  commit/store.cc
  commit/timeline.cc
  commit/write_path.cc
  database.cc
  keyspace/cursor.cc
  keyspace/entry.cc
  keyspace/key_index.cc
  keyspace/key_range.cc
  keyspace/keyspace.cc
  limits.cc
  operations/keyspaces.cc
  operations/ranges.cc
  operations/step.cc
  operations/sweep.cc
  operations/transaction.cc)
target_link_libraries(coppice_storage
  PUBLIC coppice_structures absl::flat_hash_map fmt::fmt
  PRIVATE absl::fixed_array absl::strings simdjson::simdjson)
