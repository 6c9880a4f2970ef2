find_package(simdjson REQUIRED)
find_package(SQLite3 REQUIRED)
pkg_check_modules(NGHTTP2 REQUIRED IMPORTED_TARGET libnghttp2)

# Starting, driving and watching servers. The peers build on it.
add_library(coppice_harness STATIC answer.cc bare_pipeline.cc coppice_server.cc janitor.cc
                                   peer_programs.cc process.cc rpc_connection.cc server.cc
                                   socket_load.cc stream_connection.cc subscribers.cc)
target_link_libraries(coppice_harness
                      PUBLIC coppice_client coppice_load fmt::fmt SQLite::SQLite3
                      PRIVATE absl::strings coppice_proto ${GRPC_TARGET} PkgConfig::NGHTTP2
                              Threads::Threads)

add_executable(coppice-bench google_benchmark.cc main.cc report.cc scenarios/changes.cc scenarios/durable.cc
                             scenarios/engine.cc scenarios/import.cc scenarios/in_memory.cc
                             scenarios/memory.cc scenarios/purchases.cc scenarios/record_queries.cc
                             scenarios/queries.cc scenarios/queues.cc scenarios/redis_protocol.cc
                             scenarios/watches.cc scenarios/ycsb.cc)
target_link_libraries(coppice-bench PRIVATE coppice_allocator coppice_etcd_proto coppice_harness coppice_peers
                                            absl::strings absl::synchronization CLI11::CLI11
                                            simdjson::simdjson)
add_dependencies(benchmarks coppice-bench)
