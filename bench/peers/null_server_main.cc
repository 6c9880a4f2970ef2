// coppice-null-server: answers Kv.Get with a fixed value, through the generated asynchronous
// service and one completion queue. It runs until it is killed.
#include <fmt/core.h>
#include <grpcpp/security/server_credentials.h>
#include <grpcpp/server.h>
#include <grpcpp/server_builder.h>

#include <deque>
#include <memory>
#include <optional>
#include <thread>
#include <vector>

#include "absl/strings/numbers.h"
#include "absl/synchronization/mutex.h"
#include "client/load/dataset.h"
#include "coppice/v1/kv.grpc.pb.h"

namespace coppice::bench {
namespace {

// More than there are clients, so that a request never waits for a slot.
constexpr int kSlots = 512;

// Serves one call after another. It has one operation pending at a time, whose tag it is.
class Slot {
 public:
  Slot(v1::Kv::AsyncService& service, grpc::ServerCompletionQueue& queue,
       const v1::GetResponse& response)
      : service_(service), queue_(queue), response_(response) {
    Accept();
  }

  void Step(bool ok) {
    if (answered_ || !ok) {
      Accept();
      return;
    }
    answered_ = true;
    call_->writer.Finish(response_, grpc::Status::OK, this);
  }

 private:
  struct Call {
    Call() : writer(&context) {}

    grpc::ServerContext context;
    grpc::ServerAsyncResponseWriter<v1::GetResponse> writer;
  };

  void Accept() {
    answered_ = false;
    call_.emplace();
    service_.RequestGet(&call_->context, &request_, &call_->writer, &queue_, &queue_, this);
  }

  v1::Kv::AsyncService& service_;
  grpc::ServerCompletionQueue& queue_;
  v1::GetResponse response_;
  v1::GetRequest request_;
  std::optional<Call> call_;
  bool answered_ = false;
};

int Serve(const char* address, unsigned threads, const load::Dataset& dataset) {
  absl::SetMutexDeadlockDetectionMode(absl::OnDeadlockCycle::kIgnore);
  v1::Kv::AsyncService service;
  grpc::ServerBuilder builder;
  builder.AddListeningPort(address, grpc::InsecureServerCredentials());
  builder.AddChannelArgument(GRPC_ARG_ALLOW_REUSEPORT, 0);
  builder.AddChannelArgument(GRPC_ARG_ENABLE_CHANNELZ, 0);
  builder.RegisterService(&service);
  const std::unique_ptr<grpc::ServerCompletionQueue> queue = builder.AddCompletionQueue();
  const std::unique_ptr<grpc::Server> server = builder.BuildAndStart();
  if (server == nullptr) {
    fmt::print(stderr, "Cannot listen on {}\n", address);
    return 1;
  }

  v1::GetResponse response;
  response.set_revision(1);
  response.mutable_entry()->set_revision(1);
  response.mutable_entry()->set_value(dataset.Value(0));
  std::deque<Slot> slots;
  for (int i = 0; i < kSlots; ++i) slots.emplace_back(service, *queue, response);

  std::vector<std::thread> pollers(threads);
  for (std::thread& poller : pollers) {
    poller = std::thread([&] {
      void* tag = nullptr;
      bool ok = false;
      while (queue->Next(&tag, &ok)) static_cast<Slot*>(tag)->Step(ok);
    });
  }
  for (std::thread& poller : pollers) poller.join();
  return 0;
}

}  // namespace
}  // namespace coppice::bench

int main(int argc, char** argv) {
  unsigned threads = 0;
  coppice::load::Dataset dataset;
  if (argc != 4 || !absl::SimpleAtoi(argv[2], &threads) || threads == 0 ||
      !absl::SimpleAtoi(argv[3], &dataset.value_bytes)) {
    fmt::print(stderr, "Usage: coppice-null-server HOST:PORT THREADS VALUE_BYTES\n");
    return 2;
  }
  return coppice::bench::Serve(argv[1], threads, dataset);
}
