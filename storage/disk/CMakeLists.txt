# The log, checkpoints and recovery.
pkg_check_modules(ZSTD REQUIRED IMPORTED_TARGET libzstd)

coppice_layer(coppice_disk
  USES coppice_operations
  SOURCES checkpoint/base_finder.cc
          checkpoint/checkpoint_file.cc
          checkpoint/checkpointer.cc
          checkpoint/entries_loader.cc
          checkpoint/image_format.cc
          checkpoint/image_frames.cc
          checkpoint/image_loader.cc
          checkpoint/image_writer.cc
          checkpoint/queue_frames.cc
          disk_space.cc
          files/frames.cc
          files/posix.cc
          files/records.cc
          files/recovery_context.cc
          files/space_reserve.cc
          index_rebuilder.cc
          log/batch_applier.cc
          log/batch_encoder.cc
          log/file_log.cc
          log/logged_batch.cc
          log/manifest.cc
          log/queue_replay.cc
          log/replay.cc
          log/segment.cc
          recovery.cc)
target_link_libraries(coppice_disk PRIVATE PkgConfig::ZSTD)
