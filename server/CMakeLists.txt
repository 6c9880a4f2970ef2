find_package(spdlog REQUIRED)
find_path(GRPC_PROTOS grpc/health/v1/health.proto PATHS /usr/share/grpc-proto REQUIRED)

coppice_proto_library(coppice_standard_proto ROOT ${GRPC_PROTOS}
  FILES grpc/health/v1/health.proto
        grpc/reflection/v1/reflection.proto
        grpc/reflection/v1alpha/reflection.proto)

add_library(coppice_server STATIC
  address.cc
  config.cc
  engine.cc
  grpc/listener.cc
  grpc/stream_call.cc
  grpc/transport.cc
  logging.cc
  long_calls.cc
  machine.cc
  server.cc
  services/admin_service.cc
  services/get_results.cc
  services/keyspaces_service.cc
  services/kv_service.cc
  services/page_writer.cc
  services/query_service.cc
  services/queue_messages.cc
  services/queues_service.cc
  services/standard_services.cc
  services/translate.cc
  services/watch_service.cc)
target_compile_definitions(coppice_server PRIVATE COPPICE_VERSION="${PROJECT_VERSION}")
target_link_libraries(coppice_server
  PUBLIC coppice_durable coppice_query coppice_proto spdlog::spdlog absl::synchronization
  PRIVATE coppice_standard_proto CLI11::CLI11 PkgConfig::GRPC PkgConfig::RE2
          absl::flat_hash_set absl::random_random absl::time)

add_executable(coppice-server main.cc)
target_link_libraries(coppice-server PRIVATE coppice_allocator coppice_server)
