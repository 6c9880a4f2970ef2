# Gives each watcher its part of the change feed.
coppice_layer(coppice_watch
  USES coppice_operations
  SOURCES dispatcher.cc
          follower.cc
          shared_runs.cc)
