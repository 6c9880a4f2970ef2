# What the front ends serve: the database as it is configured, its clock, and threads for long calls.
coppice_layer(coppice_engine
  USES coppice_config coppice_storage
  SOURCES engine.cc
          long_calls.cc
          resident_memory.cc)
target_link_libraries(coppice_engine PRIVATE spdlog::spdlog)
