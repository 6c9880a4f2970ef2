find_package(hwy CONFIG REQUIRED)
find_package(simdjson REQUIRED)

coppice_test(state_test
  SOURCES field_reader_test.cc
          queues_capture_test.cc
  LIBRARIES coppice_state coppice_test_interleaving hwy::hwy simdjson::simdjson
  LABEL engine)
