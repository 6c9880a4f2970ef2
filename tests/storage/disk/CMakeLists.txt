pkg_check_modules(XXHASH REQUIRED IMPORTED_TARGET libxxhash)

coppice_test(disk_test
  SOURCES bad_days_test.cc
          continuity_test.cc
          crash_test.cc
          disk_space_test.cc
          durable_test.cc
  LIBRARIES coppice_test_database PkgConfig::XXHASH
  LABEL engine)
