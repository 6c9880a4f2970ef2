if(COPPICE_PROGRAMS)
  add_library(coppice_test_process STATIC process.cc)
  target_compile_definitions(coppice_test_process
                             PUBLIC COPPICE_SERVER_PATH="$<TARGET_FILE:coppice-server>")
  add_dependencies(coppice_test_process coppice-server)
endif()
