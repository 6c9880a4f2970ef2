# The load generator of `coppice bench` and of the benchmarks.
find_path(PROTOZERO_INCLUDE_DIR protozero/pbf_reader.hpp REQUIRED)

coppice_layer(coppice_load
  USES coppice_base coppice_client
  SOURCES batch_template.cc
          grpc_driver.cc
          load.cc
          meter.cc)
target_include_directories(coppice_load SYSTEM PRIVATE ${PROTOZERO_INCLUDE_DIR})
target_link_libraries(coppice_load PRIVATE ${GRPC_TARGET} Threads::Threads)
