find_package(SQLite3 REQUIRED)
find_package(hwy CONFIG REQUIRED)

coppice_test(query_test
  SOURCES column_answers_test.cc
          column_cache_test.cc
          index_rebuild_test.cc
          index_test.cc
          query_sqlite_test.cc
          query_stop_test.cc
          query_test.cc
          regexp_test.cc
  LIBRARIES coppice_test_database absl::strings hwy::hwy SQLite::SQLite3 ${RE2_TARGET}
  LABEL engine)
