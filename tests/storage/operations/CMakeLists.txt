set(key_tests erasure_test.cc keys_test.cc)
set(queue_tests queue_model_test.cc queue_steps_test.cc queue_test.cc)

coppice_test(operations_test
  SOURCES ${key_tests} ${queue_tests}
  LIBRARIES coppice_test_database
  LABEL engine)

# The two halves compile side by side, and most headers are used by only one.
set_target_properties(operations_test PROPERTIES UNITY_BUILD_MODE GROUP)
set_source_files_properties(${key_tests} PROPERTIES UNITY_GROUP keys)
set_source_files_properties(${queue_tests} PROPERTIES UNITY_GROUP queues)
