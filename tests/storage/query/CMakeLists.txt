find_package(SQLite3 REQUIRED)

coppice_test(query_test
  SOURCES index_rebuild_test.cc
          index_test.cc
          query_sqlite_test.cc
          query_stop_test.cc
          query_test.cc
          regexp_test.cc
  LIBRARIES coppice_test_database absl::strings SQLite::SQLite3 ${RE2_TARGET}
  LABEL engine)
