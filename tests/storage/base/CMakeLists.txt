coppice_test(base_test
  SOURCES latency_histogram_test.cc
          plain_integer_test.cc
  LIBRARIES coppice_base
  LABEL engine)
