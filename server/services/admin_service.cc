#include "coppice/v1/admin.pb.h"
#include "server/grpc/listener.h"
#include "server/machine.h"
#include "server/services/services.h"
#include "server/services/translate.h"
#include "storage/limits.h"
#include "storage/memory/heap.h"
#include "storage/operations/keyspaces.h"

namespace coppice::server {
namespace {

void FillLimits(v1::Limits& limits) {
  limits.set_key_bytes(kMaxKeyBytes);
  limits.set_value_bytes(kMaxValueBytes);
  limits.set_request_bytes(kMaxRequestBytes);
  limits.set_operations(kMaxOperations);
  limits.set_name_bytes(kMaxNameBytes);
  limits.set_keyspaces(kMaxKeyspaces);
}

void FillStats(const ListKeyspaces::Result& list, v1::StatsResponse& stats) {
  stats.set_revision(list.revision);
  for (const ListKeyspaces::Item& item : list.keyspaces) {
    if (item.info.is_snapshot()) {
      stats.set_snapshots(stats.snapshots() + 1);
    } else {
      stats.set_keyspaces(stats.keyspaces() + 1);
      stats.set_keys(stats.keys() + item.keys);
    }
  }
  stats.set_data_bytes(heap::LiveBytes());
  stats.set_resident_bytes(ResidentBytes());
  stats.set_open_streams(GrpcListener::OpenStreams());
  stats.set_writes(list.totals.writes);
  stats.set_commits(list.totals.commits);
  stats.set_expired_keys(list.totals.expired_keys);
}

}  // namespace

void AddAdminService(Routes& routes, Database& database, const ServerFacts& facts) {
  routes.Add<v1::PingRequest>("coppice.v1.Admin.Ping", [](const auto&, Exchange& exchange) {
    exchange.Answer(v1::PingResponse());
  });

  routes.Add<v1::InfoRequest>(
      "coppice.v1.Admin.Info", [&database, facts](const auto&, Exchange& exchange) {
        v1::InfoResponse info;
        info.set_version(COPPICE_VERSION);
        Fill(std::chrono::floor<Duration>(std::chrono::steady_clock::now() - facts.started),
             *info.mutable_uptime());
        info.set_revision(database.revision());
        info.set_threads(facts.threads);
        info.set_in_memory(facts.in_memory);
        FillLimits(*info.mutable_limits());
        exchange.Answer(info);
      });

  routes.Add<v1::StatsRequest>(
      "coppice.v1.Admin.Stats", [&database](const auto&, Exchange& exchange) {
        database.Submit(ListKeyspaces(), AnswerWith<v1::StatsResponse>(exchange, FillStats));
      });
}

}  // namespace coppice::server
