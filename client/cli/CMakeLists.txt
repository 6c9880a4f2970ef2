find_package(ICU REQUIRED COMPONENTS uc)
find_package(simdjson REQUIRED)
find_library(LIBCSV csv REQUIRED)
pkg_check_modules(LIBEDIT REQUIRED IMPORTED_TARGET libedit)

# Reading and writing text, and the file formats. Neither knows of a server.
add_library(coppice_cli_files STATIC
  import/bad_records.cc
  import/csv_layout.cc
  import/csv_reader.cc
  import/csv_rows.cc
  import/json_converter.cc
  import/json_parser.cc
  import/json_reader.cc
  import/json_scanner.cc
  import/json_splitter.cc
  import/number_column.cc
  import/read_records.cc
  import/staging.cc
  io/atomic_file.cc
  io/byte_file.cc
  io/csv_cell.cc
  io/encoding.cc
  io/interrupt.cc
  io/json_object.cc
  io/line_blocks.cc
  io/line_reader.cc
  io/output.cc
  io/progress.cc
  io/table.cc
  io/text.cc
)
target_link_libraries(coppice_cli_files
                      PUBLIC absl::statusor absl::time fmt::fmt
                      PRIVATE absl::flat_hash_set absl::strings ICU::uc simdjson::simdjson ${LIBCSV}
                              Threads::Threads)

coppice_layer(coppice_cli USES coppice_client coppice_load SOURCES
  advice.cc
  arguments.cc
  command.cc
  command_line.cc
  commands/backup_commands.cc
  commands/bench_commands.cc
  commands/cells.cc
  commands/change_commands.cc
  commands/completion_commands.cc
  commands/import_commands.cc
  commands/job_commands.cc
  commands/job_output.cc
  commands/key_commands.cc
  commands/keyspace_commands.cc
  commands/query_commands.cc
  commands/queue_commands.cc
  commands/range_commands.cc
  commands/registry.cc
  commands/server_commands.cc
  commands/txn_commands.cc
  commands/txn_file.cc
  duration.cc
  help.cc
  runner.cc
  shell/completion.cc
  shell/line_editor.cc
  shell/names.cc
  shell/shell.cc
  suggestions.cc
  words.cc
  work/child.cc
  work/events.cc
  work/guardian.cc
  work/process_group.cc
  work/process_title.cc
  work/report.cc
  work/task.cc
  work/worker.cc
  work/worker_calls.cc
)
target_link_libraries(coppice_cli
                      PUBLIC coppice_cli_files
                      PRIVATE absl::strings CLI11::CLI11 PkgConfig::LIBEDIT simdjson::simdjson)
target_compile_definitions(coppice_cli PRIVATE COPPICE_VERSION="${PROJECT_VERSION}")

add_executable(coppice main.cc)
target_link_libraries(coppice PRIVATE coppice_cli coppice_allocator absl::synchronization)
