coppice_test(system_test
  SOURCES durability_test.cc kv_test.cc lifecycle_test.cc
  LIBRARIES coppice_stubs coppice_server coppice_test_process)
target_compile_definitions(system_test PRIVATE COPPICE_CLI_PATH="$<TARGET_FILE:coppice>"
                           COPPICE_FORMATS_PATH="${PROJECT_SOURCE_DIR}/tests/formats")
add_dependencies(system_test coppice)
target_compile_options(system_test PRIVATE -O0)

# Debian's own interpreter, which is the one that has Debian's gRPC.
find_program(GRPC_PYTHON_PLUGIN grpc_python_plugin REQUIRED)
add_test(NAME PythonClient
         COMMAND /usr/bin/python3 ${CMAKE_CURRENT_SOURCE_DIR}/python_client_test.py)
set_tests_properties(PythonClient PROPERTIES TIMEOUT 300 ENVIRONMENT
  "SERVER=$<TARGET_FILE:coppice-server>;PROTOC=$<TARGET_FILE:protobuf::protoc>;PLUGIN=${GRPC_PYTHON_PLUGIN};STANDARD_PROTOS=${GRPC_PROTOS}")
