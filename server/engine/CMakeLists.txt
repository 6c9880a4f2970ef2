# What the front ends serve: the configured database, its clock, and threads for long calls.
# Also --check and --repair.
coppice_layer(coppice_engine
  USES coppice_config coppice_storage
  SOURCES background_indexing.cc
          engine.cc
          long_calls.cc
          offline_tasks.cc
          resident_memory.cc)
target_link_libraries(coppice_engine PRIVATE spdlog::spdlog)
