coppice_test(structures_test
  SOURCES ctrie_race_test.cc
          ctrie_sole_writer_test.cc
          ctrie_test.cc
          epoch_test.cc
          merge_array_test.cc
          pool_test.cc
          two_three_tree_test.cc
          union_find_test.cc
  LIBRARIES coppice_structures coppice_test_interleaving
  LABEL engine)
