# The C++ client library. The headers in include/ are installed.
coppice_layer(coppice_client
  SOURCES channel.cc
          client.cc
          keyspace.cc
          pipeline_wire.cc
          pipeline_writer.cc
          queue.cc
          stream.cc
          target.cc
          watcher.cc)
target_include_directories(coppice_client PUBLIC $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/include>)
target_compile_features(coppice_client PUBLIC cxx_std_20)
target_link_libraries(coppice_client
  PUBLIC coppice_proto absl::status absl::statusor
  PRIVATE ${GRPC_TARGET} absl::time fmt::fmt)
