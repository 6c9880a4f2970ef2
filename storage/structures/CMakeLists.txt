# The papers' data structures. They are generic, so they do not even use base/.
coppice_layer(coppice_structures
  USES coppice_scheduler
  SOURCES ctrie/hashed_key.cc
          memory/chunk.cc
          memory/epoch.cc
          memory/heap.cc
          memory/pool.cc
          memory/spares.cc
          two_three_tree/batch_update.cc
          two_three_tree/buffered_tree.cc
          two_three_tree/change_buffer.cc
          two_three_tree/front_coding.cc
          two_three_tree/leaf_update.cc
          two_three_tree/nodes.cc
          two_three_tree/stoppable_sets.cc
          two_three_tree/two_three_tree.cc
          union_find/union_find.cc)
target_link_libraries(coppice_structures PUBLIC absl::flat_hash_map absl::inlined_vector)
