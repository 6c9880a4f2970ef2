pkg_check_modules(HIREDIS REQUIRED IMPORTED_TARGET hiredis)

coppice_proto_library(coppice_etcd_proto ROOT ${PROJECT_SOURCE_DIR} FILES bench/peers/etcd.proto)

add_library(coppice_peers STATIC duckdb_shell.cc etcd_server.cc job_cycles.cc redis_driver.cc
                                 redis_server.cc)
target_link_libraries(coppice_peers
                      PUBLIC coppice_harness PkgConfig::HIREDIS
                      PRIVATE absl::strings coppice_etcd_proto)

add_executable(coppice-null-server null_server_main.cc)
target_link_libraries(coppice-null-server PRIVATE absl::strings absl::synchronization
                                                  coppice_allocator coppice_stubs fmt::fmt)
add_dependencies(benchmarks coppice-null-server)
