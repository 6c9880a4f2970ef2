coppice_test(cli_unit_test
  SOURCES import_fast_paths_test.cc import_test.cc syntax_test.cc
  LIBRARIES coppice_cli coppice_test_interleaving)
target_compile_options(cli_unit_test PRIVATE -O0)

coppice_test(cli_test
  SOURCES cli_mistakes_test.cc cli_test.cc query_cli_test.cc queue_cli_test.cc watch_test.cc
          work_test.cc
  LIBRARIES coppice_client coppice_test_process
  LABEL any_server)
target_compile_definitions(cli_test PRIVATE COPPICE_CLI_PATH="$<TARGET_FILE:coppice>")
target_compile_options(cli_test PRIVATE -O0)
add_dependencies(cli_test coppice)

add_test(NAME older_server_test.py
         COMMAND /usr/bin/python3 -B -m unittest older_server_test
         WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR})
set_tests_properties(older_server_test.py PROPERTIES TIMEOUT 400 ENVIRONMENT
                     "BUILD=${PROJECT_BINARY_DIR};PYTHONPATH=${PROJECT_SOURCE_DIR}/tests/system")
