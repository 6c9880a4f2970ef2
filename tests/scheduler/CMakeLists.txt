coppice_test(scheduler_test
  SOURCES combiner_test.cc
          conc_rope_test.cc
          flow_pool_test.cc
          scheduler_test.cc
  LIBRARIES coppice_structures coppice_test_interleaving
  LABEL engine)
