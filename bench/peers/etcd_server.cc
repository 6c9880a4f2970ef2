#include "bench/peers/etcd_server.h"

#include "bench/peers/etcd.pb.h"
#include "client/load/grpc_driver.h"

namespace coppice::bench {
namespace {

using Steps = std::span<const load::Step>;

constexpr const char* kRange = "/etcdserverpb.KV/Range";

// Makes a GrpcMethod's `check` from a test that a whole response is right.
template <typename Test>
auto Expect(Test is_right) {
  return [is_right](std::string_view reply, Steps steps, load::Meter& meter) {
    if (!is_right(reply, steps)) meter.CountError(steps[0].key, "a wrong or malformed reply");
    return steps.size();
  };
}

// Empty if it is malformed.
template <typename Response>
const Response& Parse(std::string_view reply) {
  thread_local Response response;
  if (!response.ParseFromArray(reply.data(), reply.size())) response.Clear();
  return response;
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

load::GrpcMethod SingleMethod(const load::Dataset& dataset) {
  const auto encode = [dataset](const load::Step& step, const std::string& key,
                                const std::string& value) {
    if (step.operation == load::Operation::kPut) return PutRequest(key, value).SerializeAsString();
    etcd::RangeRequest request = RangeRequest(key);
    // With a limit in place of an end, etcd 3.4 would visit every later key.
    if (step.length > 0) request.set_range_end(dataset.Key(step.key + step.length));
    return request.SerializeAsString();
  };
  const auto is_right = [dataset](std::string_view reply, Steps steps) {
    const load::Step& step = steps[0];
    if (step.operation == load::Operation::kPut) {
      return Parse<etcd::PutResponse>(reply).header().revision() > 0;
    }
    uint64_t key = step.key;
    for (const etcd::KeyValue& found : Parse<etcd::RangeResponse>(reply).kvs()) {
      if (!dataset.IsValue(key++, found.value())) return false;
    }
    return key == step.key + std::max(step.length, 1);
  };
  return {.names = {kRange, "/etcdserverpb.KV/Put", kRange},
          .encode = encode,
          .check = Expect(is_right)};
}

load::GrpcMethod TxnMethod() {
  return {.names = {"", "/etcdserverpb.KV/Txn"},
          .encode =
              [](const load::Step&, const std::string& key, const std::string& value) {
                etcd::TxnRequest request;
                *request.add_success()->mutable_request_put() = PutRequest(key, value);
                return request.SerializeAsString();
              },
          .check = Expect([](std::string_view reply, Steps steps) {
            const auto& response = Parse<etcd::TxnResponse>(reply);
            return response.succeeded() && response.responses_size() == std::ssize(steps);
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
  if (workload.operation == load::Operation::kPut && workload.batch > 1) {
    return DriveGrpc({port().address()}, TxnMethod(), workload);
  }
  load::Workload single = workload;
  single.batch = 1;
  return DriveGrpc({port().address()}, SingleMethod(workload.dataset), single);
}

}  // namespace coppice::bench
