coppice_test(watch_test
  SOURCES watch_test.cc
  LIBRARIES coppice_test_database
  LABEL engine)
