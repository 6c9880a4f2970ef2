coppice_test(state_test
  SOURCES json_shape_test.cc
          queues_capture_test.cc
  LIBRARIES coppice_state coppice_test_interleaving
  LABEL engine)
