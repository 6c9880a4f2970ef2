# Everything that `./dev bench` needs besides the server and the client.
add_custom_target(benchmarks)

if(COPPICE_PROGRAMS)
  add_subdirectory(harness)
  add_subdirectory(peers)
endif()
add_subdirectory(engine)
