# The way of every write: decide, log, show, apply.
coppice_layer(coppice_commit
  USES coppice_state
  SOURCES batch.cc
          change_feed.cc
          change_set.cc
          draft.cc
          prepared_puts.cc
          store.cc
          timeline.cc
          write_path.cc)
target_link_libraries(coppice_commit PRIVATE absl::fixed_array)
