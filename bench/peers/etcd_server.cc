#include "bench/peers/etcd_server.h"

#include "bench/peers/etcd.pb.h"
#include "client/load/grpc_driver.h"

namespace coppice::bench {
namespace {

using Keys = std::span<const uint64_t>;

constexpr const char* kRange = "/etcdserverpb.KV/Range";

// Makes a GrpcMethod's `check` from a test that a whole response is right.
template <typename Response, typename Test>
auto Expect(Test is_right) {
  return
      [is_right](std::string_view reply, Keys keys, load::Meter& meter) -> absl::StatusOr<size_t> {
        thread_local Response response;
        if (!response.ParseFromArray(reply.data(), reply.size())) {
          return absl::InternalError("a reply is malformed");
        }
        if (!is_right(response, keys)) meter.CountError(keys[0], response.ShortDebugString());
        return keys.size();
      };
}

etcd::RangeRequest RangeRequest(const std::string& key) {
  etcd::RangeRequest request;
  request.set_key(key);
  return request;
}

etcd::PutRequest PutRequest(const std::string& key, const std::string& value) {
  etcd::PutRequest request;
  request.set_key(key);
  request.set_value(value);
  return request;
}

load::GrpcMethod RangeMethod(const load::Dataset& dataset) {
  return {.name = kRange,
          .encode = [](const std::string& key,
                       const std::string&) { return RangeRequest(key).SerializeAsString(); },
          .check = Expect<etcd::RangeResponse>([dataset](const auto& response, Keys keys) {
            return response.kvs_size() == 1 && dataset.IsValue(keys[0], response.kvs(0).value());
          })};
}

load::GrpcMethod PutMethod() {
  return {
      .name = "/etcdserverpb.KV/Put",
      .encode = [](const std::string& key,
                   const std::string& value) { return PutRequest(key, value).SerializeAsString(); },
      .check = Expect<etcd::PutResponse>(
          [](const auto& response, Keys) { return response.header().revision() > 0; })};
}

load::GrpcMethod TxnMethod() {
  return {.name = "/etcdserverpb.KV/Txn",
          .encode =
              [](const std::string& key, const std::string& value) {
                etcd::TxnRequest request;
                *request.add_success()->mutable_request_put() = PutRequest(key, value);
                return request.SerializeAsString();
              },
          .check = Expect<etcd::TxnResponse>([](const auto& response, Keys keys) {
            return response.succeeded() && response.responses_size() == std::ssize(keys);
          })};
}

}  // namespace

void EtcdServer::Preload() {
  Server::Preload();
  // After large transactions, etcd 3.4 reads many times slower until it is restarted.
  Stop();
  Start();
  AwaitIdle();
}

std::vector<std::string> EtcdServer::Command() const {
  const std::string client_url = "http://" + port().address();
  const std::string peer_url = "http://" + peer_port_.address();
  return {"etcd", "--data-dir=" + data_directory().string(), "--listen-client-urls=" + client_url,
          "--advertise-client-urls=" + client_url, "--listen-peer-urls=" + peer_url,
          "--initial-advertise-peer-urls=" + peer_url, "--initial-cluster=default=" + peer_url,
          "--max-txn-ops=10000", fmt::format("--quota-backend-bytes={}", uint64_t{8} << 30),
          // Or it would spend time on a warning for each slow request.
          "--logger=zap", "--log-level=error"};
}

absl::StatusOr<std::string> EtcdServer::Get(const std::string& key) {
  const auto response = connection_->Call<etcd::RangeResponse>(kRange, RangeRequest(key));
  if (!response.ok()) return response.status();
  return response->kvs().empty() ? "" : response->kvs(0).value();
}

absl::StatusOr<load::LoadResult> EtcdServer::Drive(const load::Workload& workload) {
  if (workload.operation == load::Operation::kPut) {
    return DriveGrpc({port().address()}, workload.batch == 1 ? PutMethod() : TxnMethod(), workload);
  }
  load::Workload single = workload;
  single.batch = 1;
  return DriveGrpc({port().address()}, RangeMethod(workload.dataset), single);
}

}  // namespace coppice::bench
