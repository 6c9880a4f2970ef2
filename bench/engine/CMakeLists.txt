find_package(benchmark REQUIRED)
find_package(TBB REQUIRED)

add_executable(coppice-engine-bench ctrie_bench.cc database_bench.cc merge_array_bench.cc
                                    scheduler_bench.cc)
target_link_libraries(coppice-engine-bench
  PRIVATE coppice_allocator coppice_storage benchmark::benchmark_main TBB::tbb)
add_dependencies(benchmarks coppice-engine-bench)
