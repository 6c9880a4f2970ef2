add_library(coppice_scheduler STATIC scheduler.cc stealing_tree.cc)
target_link_libraries(coppice_scheduler PUBLIC absl::any_invocable absl::function_ref absl::status
                                               absl::statusor Threads::Threads)
