coppice_test(operations_test
  SOURCES erasure_test.cc
          keys_test.cc
          queue_model_test.cc
          queue_steps_test.cc
          queue_test.cc
  LIBRARIES coppice_test_database
  LABEL engine)
