coppice_test(server_test
  SOURCES event_loop_test.cc
          link_test.cc
          machine_test.cc
          plain_batch_test.cc
          poller_test.cc
          redis_wire_test.cc
  LIBRARIES coppice_server)
target_compile_options(server_test PRIVATE -O0)
