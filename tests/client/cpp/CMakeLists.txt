coppice_test(library_test
  SOURCES library_test.cc pipeline_wire_test.cc queue_server_test.cc reconnect_test.cc
  LIBRARIES coppice_client coppice_test_interleaving coppice_test_process
  LABEL any_server)
target_compile_options(library_test PRIVATE -O0)
