coppice_test(cli_unit_test SOURCES import_test.cc syntax_test.cc LIBRARIES coppice_cli)

coppice_test(client_test SOURCES cli_test.cc library_test.cc query_cli_test.cc
                     queue_cli_test.cc queue_server_test.cc watch_test.cc
             LIBRARIES coppice_client coppice_test_process)
target_compile_definitions(client_test PRIVATE COPPICE_CLI_PATH="$<TARGET_FILE:coppice>")
add_dependencies(client_test coppice)

target_compile_options(cli_unit_test PRIVATE -O0)
target_compile_options(client_test PRIVATE -O0)
