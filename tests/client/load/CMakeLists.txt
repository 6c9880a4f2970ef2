coppice_test(load_test SOURCES load_test.cc LIBRARIES coppice_load)
