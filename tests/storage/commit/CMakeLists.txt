coppice_test(commit_test
  SOURCES prepared_puts_test.cc
          write_path_test.cc
  LIBRARIES coppice_test_database
  LABEL engine)
