# The Redis front end.
coppice_layer(coppice_redis
  USES coppice_auth coppice_engine coppice_net
  SOURCES command.cc
          connection.cc
          key_batch.cc
          key_commands.cc
          key_listing.cc
          redis_server.cc
          replies.cc
          request_parser.cc
          scans.cc
          session.cc
          session_commands.cc
          string_commands.cc)
target_link_libraries(coppice_redis PRIVATE absl::fixed_array absl::random_random absl::strings)
