# Types, limits, clocks and histograms.
find_package(simdjson REQUIRED)

coppice_layer(coppice_base
  SOURCES limits.cc
          lineages.cc
          steady_clock.cc)
target_link_libraries(coppice_base
  PUBLIC absl::status absl::statusor fmt::fmt
  PRIVATE absl::random_random absl::strings simdjson::simdjson)
