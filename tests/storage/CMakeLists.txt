coppice_test(storage_test
  SOURCES ctrie_race_test.cc
          ctrie_test.cc
          database_test.cc
          epoch_test.cc
          two_three_tree_test.cc
          write_path_test.cc
  LIBRARIES coppice_test_support)
