add_library(coppice_test_support STATIC interleaving.cc simulated_disk.cc workload.cc)
target_link_libraries(coppice_test_support PUBLIC coppice_storage GTest::gmock)

if(COPPICE_PROGRAMS)
  add_library(coppice_test_process STATIC process.cc)
  target_compile_definitions(coppice_test_process
                             PUBLIC COPPICE_SERVER_PATH="$<TARGET_FILE:coppice-server>")
  add_dependencies(coppice_test_process coppice-server)
endif()
