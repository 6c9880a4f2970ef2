# Ways to share work among threads. They know nothing of the product.
coppice_layer(coppice_scheduler
  SOURCES scheduler.cc
          stealing_tree.cc)
target_link_libraries(coppice_scheduler PUBLIC absl::any_invocable absl::function_ref absl::status
                                               absl::statusor Threads::Threads)
