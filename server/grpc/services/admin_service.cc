// The Admin service: what the server is and how it is doing, checkpoints and backups.
#include <utility>

#include "coppice/v1/admin.pb.h"
#include "server/engine/clock.h"
#include "server/engine/engine.h"
#include "server/engine/resident_memory.h"
#include "server/grpc/services/completions.h"
#include "server/grpc/services/services.h"
#include "server/grpc/services/translate.h"
#include "server/net/traffic.h"
#include "storage/base/limits.h"
#include "storage/disk/checkpoint/image_writer.h"
#include "storage/operations/keyspaces/keyspaces.h"

namespace coppice::server {
namespace {

void HandlePing(Engine&, const v1::PingRequest&, Exchange& exchange) {
  exchange.Answer(v1::PingResponse());
}

void FillFixedLimits(v1::Limits& limits) {
  limits.set_key_bytes(kMaxKeyBytes);
  limits.set_value_bytes(kMaxValueBytes);
  limits.set_request_bytes(kMaxRequestBytes);
  limits.set_operations(kMaxOperations);
  limits.set_name_bytes(kMaxNameBytes);
  limits.set_keyspaces(kMaxKeyspaces);
}

void HandleInfo(Engine& engine, const v1::InfoRequest&, Exchange& exchange) {
  const Config& config = engine.config();
  v1::InfoResponse info;
  info.set_version(COPPICE_VERSION);
  info.set_revision(engine.database().revision());
  info.set_in_memory(config.in_memory);
  if (!config.in_memory) info.set_sync(config.sync);
  FillFixedLimits(*info.mutable_limits());

  // A token that is limited to some names is told nothing about the process.
  if (!exchange.grant().limited()) {
    Fill(engine.uptime(), *info.mutable_uptime());
    info.set_threads(config.threads);
    info.mutable_limits()->set_memory_bytes(config.max_memory);
  }
  exchange.Answer(info);
}

// The keys of snapshots are not counted.
void FillKeyspaceStats(const ListKeyspaces::Result& list, v1::StatsResponse& stats) {
  stats.set_revision(list.revision);
  for (const ListKeyspaces::Item& item : list.keyspaces) {
    if (item.info.is_snapshot()) {
      stats.set_snapshots(stats.snapshots() + 1);
    } else {
      stats.set_keyspaces(stats.keyspaces() + 1);
      stats.set_keys(stats.keys() + item.keys);
    }
  }

  stats.set_writes(list.totals.writes);
  stats.set_commits(list.totals.commits);
  stats.set_expired_keys(list.totals.expired_keys);
}

void FillDiskStats(DurableDatabase& durable, v1::StatsResponse& stats) {
  stats.set_checkpoint_revision(durable.checkpoint_revision());
  stats.set_checkpoint_bytes(durable.checkpointer().checkpoint_bytes());
  stats.set_log_bytes(durable.checkpointer().log_bytes());

  const auto free_bytes = durable.disk_space().free_bytes();
  if (free_bytes) stats.set_disk_free_bytes(*free_bytes);
  stats.set_disk_full(durable.disk_space().is_full());
}

void HandleStats(Engine& engine, const v1::StatsRequest&, Exchange& exchange) {
  const auto fill = [&engine](const ListKeyspaces::Result& list, v1::StatsResponse& stats) {
    FillKeyspaceStats(list, stats);
    stats.set_resident_bytes(ResidentBytes());
    stats.set_open_streams(Traffic::open_streams.load());
    stats.set_data_bytes(engine.database().data_bytes());
    if (DurableDatabase* durable = engine.durable()) FillDiskStats(*durable, stats);
  };
  engine.database().Submit(ListKeyspaces(), AnswerWith<v1::StatsResponse>(exchange, fill));
}

void HandleCheckpoint(Engine& engine, const v1::CheckpointRequest&, Exchange& exchange) {
  DurableDatabase* durable = engine.durable();
  if (durable == nullptr) {
    exchange.Fail(absl::FailedPreconditionError(
        "the server runs with --in-memory and keeps no files; a backup saves its data"));
    return;
  }

  const auto fill = [](Checkpointer::Written written, v1::CheckpointResponse& response) {
    response.set_revision(written.revision);
    response.set_size_bytes(written.bytes);
  };
  durable->checkpointer().Request(AnswerWith<v1::CheckpointResponse>(exchange, fill));
}

Pages BackupPages(Image image) {
  return [writer = ImageWriter(std::move(image), /*compress=*/true)](Arena& arena) mutable {
    auto& page = NewMessage<v1::BackupResponse>(arena);
    page.mutable_chunk()->assign(writer.Next());
    page.set_revision(writer.revision());
    page.set_progress(writer.progress());
    return Page{.message = &page, .last = writer.done()};
  };
}

void HandleBackup(Engine& engine, const v1::BackupRequest&, Exchange& exchange) {
  engine.database().Submit(CaptureImage{.wall_offset = DatabaseClock().wall_offset()},
                           StreamWith(exchange, BackupPages));
}

}  // namespace

void AddAdminService(Routes& routes, const AfterRecovery<Engine>& engine) {
  ServiceRoutes admin(routes, "coppice.v1.Admin", engine);
  admin.Add("Ping", HandlePing);
  admin.Add("Info", HandleInfo);
  admin.Add("Stats", HandleStats);
  admin.Add("Checkpoint", HandleCheckpoint);
  admin.Add("Backup", HandleBackup);
}

}  // namespace coppice::server
