# The layers, from the bottom up.
add_subdirectory(base)
add_subdirectory(structures)
add_subdirectory(state)
add_subdirectory(commit)
add_subdirectory(operations)
add_subdirectory(query)
add_subdirectory(watch)
add_subdirectory(disk)

# Wires them together.
coppice_layer(coppice_storage
  USES coppice_disk coppice_query coppice_watch
  SOURCES database.cc
          durable_database.cc)
