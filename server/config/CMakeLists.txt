# The settings, and the reader of the files that hold them.
coppice_layer(coppice_config
  USES coppice_base
  SOURCES settings_file.cc)
target_link_libraries(coppice_config PRIVATE absl::strings)
