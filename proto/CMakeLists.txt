set(services coppice/v1/admin.proto coppice/v1/keyspaces.proto coppice/v1/kv.proto
             coppice/v1/query.proto coppice/v1/queues.proto coppice/v1/watch.proto)

coppice_proto_library(coppice_proto ROOT ${CMAKE_CURRENT_SOURCE_DIR}
                      FILES coppice/v1/common.proto ${services})

coppice_proto_library(coppice_stubs ROOT ${CMAKE_CURRENT_SOURCE_DIR} FILES ${services} STUBS)
target_link_libraries(coppice_stubs PUBLIC coppice_proto)
