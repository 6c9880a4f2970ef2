coppice_test(server_test
  SOURCES plain_batch_test.cc
  LIBRARIES coppice_grpc)
target_compile_options(server_test PRIVATE -O0)
