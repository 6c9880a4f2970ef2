find_package(GTest REQUIRED)
include(GoogleTest)

if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
  # g++ 12 takes each copy of an empty std::optional for a read of its value.
  add_compile_options(-Wno-maybe-uninitialized)
endif()

# Tests spend their time in the code that they call, so optimising them further only slows the build.
if(NOT COPPICE_QUICK_BUILD)
  add_compile_options(-Og)
endif()

add_custom_target(engine_tests)

# coppice_test(<name> SOURCES <file>... LIBRARIES <target>... [LABEL <label>])
#
# The label `engine` is for tests that need neither program. `any_server` is for those that can be
# run against another build's server, which COPPICE_TEST_SERVER then names.
function(coppice_test name)
  cmake_parse_arguments(ARG "" "LABEL" "SOURCES;LIBRARIES" ${ARGN})
  add_executable(${name} ${ARG_SOURCES})
  target_link_libraries(${name} PRIVATE ${ARG_LIBRARIES} GTest::gmock GTest::gtest_main)
  set_target_properties(${name} PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests)
  set(properties TIMEOUT 300)
  if(ARG_LABEL)
    list(APPEND properties LABELS ${ARG_LABEL})
  endif()
  if(ARG_LABEL STREQUAL engine)
    add_dependencies(engine_tests ${name})
  endif()
  gtest_discover_tests(${name} DISCOVERY_MODE PRE_TEST PROPERTIES ${properties})
endfunction()

add_subdirectory(support)
add_subdirectory(scheduler)
add_subdirectory(storage)
if(COPPICE_PROGRAMS)
  add_subdirectory(client)
  add_subdirectory(fuzz)
  add_subdirectory(server)
  add_subdirectory(system)
endif()
