add_library(coppice_test_interleaving STATIC interleaving.cc)
target_link_libraries(coppice_test_interleaving PUBLIC coppice_scheduler fmt::fmt GTest::gmock)

add_library(coppice_test_database STATIC simulated_disk.cc workload.cc)
target_link_libraries(coppice_test_database PUBLIC coppice_storage coppice_test_interleaving)

if(COPPICE_PROGRAMS)
  add_library(coppice_test_process STATIC process.cc)
  target_compile_definitions(coppice_test_process
                             PUBLIC COPPICE_SERVER_PATH="$<TARGET_FILE:coppice-server>")
  add_dependencies(coppice_test_process coppice-server)
endif()
