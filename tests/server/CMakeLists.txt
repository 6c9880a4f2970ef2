coppice_test(server_test
  SOURCES machine_test.cc plain_batch_test.cc
  LIBRARIES coppice_server)
target_compile_options(server_test PRIVATE -O0)
