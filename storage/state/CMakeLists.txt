# What a revision holds: keyspaces, their values, and queues. No I/O.
find_package(hwy CONFIG REQUIRED)
find_package(simdjson REQUIRED)

coppice_layer(coppice_state
  USES coppice_base coppice_structures
  SOURCES json/conversion.cc
          json/document.cc
          json/field_finder.cc
          json/field_reader.cc
          json/grammar.cc
          json/indexed_text.cc
          json/source_text.cc
          json/tree.cc
          json/value.cc
          keyspace/cursor.cc
          keyspace/entry.cc
          keyspace/entry_scan.cc
          keyspace/erasure.cc
          keyspace/family.cc
          keyspace/field_index.cc
          keyspace/key_index.cc
          keyspace/key_range.cc
          keyspace/keyspace.cc
          keyspace/keyspace_writes.cc
          keyspace/live_index.cc
          queue/backlog.cc
          queue/figures_capture.cc
          queue/job.cc
          queue/job_table.cc
          queue/queues.cc
          queue/queues_capturing.cc
          queue/queues_image.cc
          queue/queues_waking.cc)
target_link_libraries(coppice_state
  PUBLIC absl::btree
  PRIVATE absl::fixed_array absl::random_random absl::strings ${RE2_TARGET} hwy::hwy
          simdjson::simdjson)
# Highway compiles it once for each instruction set.
set_source_files_properties(json/indexed_text.cc PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
