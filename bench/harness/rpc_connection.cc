#include "bench/harness/rpc_connection.h"

#include <grpcpp/generic/generic_stub.h>

#include <chrono>

#include "client/load/channel.h"

namespace coppice::bench {

RpcConnection::RpcConnection(const std::string& address) : channel_(load::OpenChannel({address})) {}

absl::StatusOr<std::string> RpcConnection::CallWithBytes(const std::string& method,
                                                         const std::string& request) const {
  grpc::CompletionQueue queue;
  grpc::ClientContext context;
  context.set_deadline(std::chrono::system_clock::now() + std::chrono::minutes(5));
  const auto call = grpc::GenericStub(channel_).PrepareUnaryCall(&context, method,
                                                                 load::ToBuffer(request), &queue);
  grpc::ByteBuffer reply;
  grpc::Status status;
  call->StartCall();
  call->Finish(&reply, &status, &status);
  void* tag = nullptr;
  bool ok = false;
  queue.Next(&tag, &ok);
  if (!status.ok()) return load::ToStatus(status);
  return std::string(load::Flattener().Flatten(reply));
}

}  // namespace coppice::bench
