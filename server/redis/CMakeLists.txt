# The Redis front end.
coppice_layer(coppice_redis
  USES coppice_auth coppice_engine coppice_net
  SOURCES arguments.cc
          command.cc
          connection.cc
          inline_command.cc
          key_batch.cc
          redis_server.cc
          replies.cc
          request_parser.cc
          scans.cc
          session.cc
          commands/connection_commands.cc
          commands/info_commands.cc
          commands/key_commands.cc
          commands/keyspace_commands.cc
          commands/set_options.cc
          commands/string_commands.cc
          commands/transaction_commands.cc)
target_link_libraries(coppice_redis PRIVATE absl::fixed_array absl::random_random absl::strings)
