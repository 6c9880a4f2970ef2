# Only `./dev fuzz` builds it, with clang. The linter sees it in any case.
add_executable(fuzzer EXCLUDE_FROM_ALL cli_targets.cc file_targets.cc json_targets.cc main.cc
                                       request_targets.cc)
target_compile_definitions(fuzzer PRIVATE COPPICE_SAMPLE_PATH="${PROJECT_SOURCE_DIR}/tests/formats/3")
target_link_libraries(fuzzer PRIVATE coppice_cli coppice_server coppice_test_database)
target_link_options(fuzzer PRIVATE -fsanitize=fuzzer)
find_package(simdjson REQUIRED)
target_link_libraries(fuzzer PRIVATE simdjson::simdjson)
set_target_properties(fuzzer PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests)
