#include "bench/harness/coppice_server.h"

#include "bench/harness/bare_pipeline.h"
#include "bench/harness/failure.h"
#include "client/load/load.h"
#include "coppice/v1/keyspaces.pb.h"
#include "coppice/v1/kv.pb.h"

namespace coppice::bench {
namespace {

load::LoadOptions Options(const Port& port, const std::string& keyspace,
                          const load::Workload& workload) {
  return {.server = {port.address()},
          .keyspace = keyspace,
          .transport = workload.batch == 1 ? load::Transport::kUnary : load::Transport::kPipeline,
          .workload = workload};
}

template <typename Request>
void CallKeyspaces(const RpcConnection& connection, std::string_view method,
                   const std::string& name) {
  Request request;
  request.set_name(name);
  const std::string path = fmt::format("/coppice.v1.Keyspaces/{}", method);
  ValueOrFail(connection.CallWithBytes(path, request.SerializeAsString()), path);
}

}  // namespace

std::vector<std::string> CoppiceServer::Command() const {
  std::vector<std::string> command = {settings().programs / "coppice-server", "--listen",
                                      port().address()};
  if (persistence_ == Persistence::kNone) {
    command.emplace_back("--in-memory");
  } else {
    command.insert(command.end(), {"--data-dir", data_directory()});
  }
  command.insert(command.end(), settings().server_flags.begin(), settings().server_flags.end());
  return command;
}

absl::StatusOr<std::string> CoppiceServer::Get(const std::string& key) {
  return CallKvGet(*connection_, key);
}

absl::StatusOr<load::LoadResult> CoppiceServer::Drive(const load::Workload& workload) {
  const load::LoadOptions options = Options(port(), "", workload);
  return generator_ == Generator::kBare ? DriveBarePipeline(options) : load::RunLoad(options);
}

void CoppiceServer::PutRecords(size_t count, const RecordSource& source) {
  client::PipelineWriter writer = NewClient().Pipeline({});
  absl::Status status;
  for (size_t i = 0; i < count && status.ok(); ++i) {
    Record record = source(i);
    v1::Operation operation;
    v1::PutOperation& put = *operation.mutable_put();
    put.set_key(std::move(record.key));
    put.set_value(std::move(record.value));
    if (record.time_to_live.count() > 0) {
      put.mutable_expiry()->mutable_ttl()->set_seconds(record.time_to_live.count());
    }
    status = writer.Add(std::move(operation));
  }
  if (status.ok()) status = writer.Finish();
  if (!status.ok()) Fail("{}: {}", name(), status.ToString());
}

load::LoadResult CoppiceServer::RunIn(const std::string& keyspace, const load::Workload& workload) {
  return Checked(load::RunLoad(Options(port(), keyspace, workload)));
}

client::Client CoppiceServer::NewClient() const {
  return ValueOrFail(client::Client::Create({port().address(), std::chrono::minutes(10)}), name());
}

void CoppiceServer::BuildKeyOrder(const std::string& keyspace) {
  const load::Dataset& dataset = settings().dataset;
  v1::CountRequest request;
  request.set_keyspace(keyspace);
  // Without a bound, the server could answer from a counter.
  request.mutable_range()->set_start(dataset.Key(0));
  const uint64_t count =
      ValueOrFail(connection_->Call<v1::CountResponse>("/coppice.v1.Kv/Count", request), "Count")
          .count();
  if (count != dataset.keys) Fail("{} counts {} keys of {}", name(), count, dataset.keys);
}

void CoppiceServer::Snapshot(const std::string& name) {
  CallKeyspaces<v1::SnapshotRequest>(*connection_, "Snapshot", name);
}

void CoppiceServer::Fork(const std::string& name) {
  CallKeyspaces<v1::ForkRequest>(*connection_, "Fork", name);
}

void CoppiceServer::Drop(const std::string& name) {
  CallKeyspaces<v1::DropKeyspaceRequest>(*connection_, "Drop", name);
}

void CoppiceServer::Checkpoint() {
  ValueOrFail(connection_->CallWithBytes("/coppice.v1.Admin/Checkpoint", ""), "Checkpoint");
}

absl::StatusOr<std::string> CallKvGet(const RpcConnection& connection, const std::string& key) {
  v1::GetRequest request;
  request.set_key(key);
  const auto response = connection.Call<v1::GetResponse>("/coppice.v1.Kv/Get", request);
  if (!response.ok()) return response.status();
  return response->entry().value();
}

}  // namespace coppice::bench
