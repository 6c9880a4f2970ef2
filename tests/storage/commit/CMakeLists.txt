coppice_test(commit_test
  SOURCES write_path_test.cc
  LIBRARIES coppice_test_database
  LABEL engine)
