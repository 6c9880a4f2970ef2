coppice_test(cli_unit_test SOURCES import_test.cc syntax_test.cc LIBRARIES coppice_cli)

# Tests are not measured, and optimising GoogleTest's macros triples the time to compile them.
target_compile_options(cli_unit_test PRIVATE -O0)
