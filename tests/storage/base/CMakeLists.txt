coppice_test(base_test
  SOURCES latency_histogram_test.cc
  LIBRARIES coppice_base
  LABEL engine)
