coppice_test(scheduler_test SOURCES combiner_test.cc scheduler_test.cc
             LIBRARIES coppice_test_support)
