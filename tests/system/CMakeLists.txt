coppice_test(system_test
  SOURCES durability_test.cc kv_test.cc lifecycle_test.cc
  LIBRARIES coppice_stubs coppice_test_process
  LABEL any_server)
target_compile_definitions(system_test PRIVATE COPPICE_CLI_PATH="$<TARGET_FILE:coppice>")
add_dependencies(system_test coppice)
target_compile_options(system_test PRIVATE -O0)

set(scripts access bounds fail_closed formats history http python_client redis resume unix_socket
            way_out)
set(scripts_for_any_server ${scripts})
# These measure or limit what a sanitizer changes, or would only repeat the others.
if(NOT COPPICE_SANITIZE)
  list(APPEND scripts clock dashboard health_check install layers memory overload readme shortage)
  add_library(shifted_clock MODULE shifted_clock.cc)
  set_target_properties(shifted_clock PROPERTIES LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests)
endif()
foreach(script ${scripts})
  # Debian's own interpreter, which is the one that has Debian's modules.
  add_test(NAME ${script}_test.py
           COMMAND /usr/bin/python3 -B -m unittest ${script}_test
           WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR})
  set_tests_properties(${script}_test.py PROPERTIES TIMEOUT 400 ENVIRONMENT
                       "BUILD=${PROJECT_BINARY_DIR};STANDARD_PROTOS=${GRPC_PROTOS}")
  if(script IN_LIST scripts_for_any_server)
    set_tests_properties(${script}_test.py PROPERTIES LABELS any_server)
  endif()
endforeach()

# So that the linter sees it. The test builds it against the installed library.
add_executable(example_orders EXCLUDE_FROM_ALL ${PROJECT_SOURCE_DIR}/examples/cpp/orders.cc)
target_link_libraries(example_orders PRIVATE coppice_client)
