# The gRPC front end: the protocol here, and the methods in services/.
find_package(ZLIB REQUIRED)
pkg_check_modules(NGHTTP2 REQUIRED IMPORTED_TARGET libnghttp2)

coppice_proto_library(coppice_standard_proto ROOT ${GRPC_PROTOS}
  FILES grpc/health/v1/health.proto
        grpc/reflection/v1/reflection.proto
        grpc/reflection/v1alpha/reflection.proto)

coppice_layer(coppice_grpc
  USES coppice_auth coppice_engine coppice_net
  SOURCES answer_queue.cc
          call.cc
          call_answers.cc
          call_requests.cc
          call_slot.cc
          compression.cc
          grpc_connection.cc
          grpc_connection_admission.cc
          http2_session.cc
          library_logs.cc
          listener.cc
          request_parsing.cc
          request_reader.cc
          response_fields.cc
          routes.cc
          services/access_rules.cc
          services/admin_service.cc
          services/diff_handler.cc
          services/health_service.cc
          services/index_handlers.cc
          services/keyspaces_service.cc
          services/kv_pipeline.cc
          services/kv_service.cc
          services/page_writer.cc
          services/plain_batch.cc
          services/query_service.cc
          services/queue_messages.cc
          services/queue_pipeline.cc
          services/queues_service.cc
          services/reflection_service.cc
          services/translate.cc
          services/watch_bookmark.cc
          services/watch_pages.cc
          services/watch_service.cc)
target_link_libraries(coppice_grpc
  PUBLIC coppice_proto
  PRIVATE coppice_standard_proto absl::flat_hash_set absl::time PkgConfig::NGHTTP2 ZLIB::ZLIB)
if(COPPICE_LIBRARIES)
  target_link_libraries(coppice_grpc PRIVATE absl::log_globals absl::log_initialize
                                             absl::log_sink absl::log_sink_registry)
endif()
