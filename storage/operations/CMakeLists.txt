# What each write and point read means, for every front end.
coppice_layer(coppice_operations
  USES coppice_commit
  SOURCES keys/key_edits.cc
          keys/ranges.cc
          keys/step.cc
          keys/sweep.cc
          keys/value_edits.cc
          keys/watched_keys.cc
          keyspaces/indexes.cc
          keyspaces/keyspaces.cc
          keyspaces/open_views.cc
          queues/bulk_jobs.cc
          queues/job_steps.cc
          queues/jobs.cc
          queues/lease.cc
          queues/queues.cc
          transaction.cc)
target_link_libraries(coppice_operations PRIVATE absl::fixed_array absl::strings)
