# The program: flags, logging, the machine's limits, start and stop.
coppice_layer(coppice_server
  USES coppice_grpc coppice_http coppice_redis
  SOURCES allocator.cc
          flag_definitions.cc
          flag_sources.cc
          flags.cc
          listen_addresses.cc
          logging.cc
          machine.cc
          memory_budgets.cc
          server.cc
          service_manager.cc)
target_link_libraries(coppice_server
  PUBLIC absl::synchronization
  PRIVATE absl::strings absl::time CLI11::CLI11 nlohmann_json::nlohmann_json ${RE2_TARGET})

add_executable(coppice-server main.cc)
target_link_libraries(coppice-server PRIVATE coppice_allocator coppice_server)
