# What all ports share: connections, TLS and --buffer-memory.
coppice_layer(coppice_net
  USES coppice_config
  SOURCES acceptor.cc
          address.cc
          buffer_memory.cc
          connection_table.cc
          event_loop.cc
          link.cc
          poller.cc
          socket_file.cc
          tls.cc)
target_link_libraries(coppice_net
  PUBLIC absl::flat_hash_map OpenSSL::SSL spdlog::spdlog
  PRIVATE absl::strings absl::time)
if(COPPICE_SANITIZE MATCHES thread)
  # ThreadSanitizer does not know fences. Asio's queues have a mutex besides.
  target_compile_definitions(coppice_net PUBLIC ASIO_DISABLE_FENCED_BLOCK)
endif()
