// Single gRPC calls that prepare or check a server, without generated stubs.
#pragma once

#include <memory>
#include <string>

#include "absl/status/statusor.h"

namespace grpc {
class Channel;
}  // namespace grpc

namespace coppice::bench {

// Blocking unary gRPC calls, by method name, for the work around a load. Thread-safe.
class RpcConnection {
 public:
  // Connects at the first call.
  explicit RpcConnection(const std::string& address);

  template <typename Response, typename Request>
  absl::StatusOr<Response> Call(const std::string& method, const Request& request) const {
    const absl::StatusOr<std::string> reply = CallWithBytes(method, request.SerializeAsString());
    if (!reply.ok()) return reply.status();
    Response response;
    if (!response.ParseFromString(*reply)) return absl::InternalError("the reply is malformed");
    return response;
  }

  absl::StatusOr<std::string> CallWithBytes(const std::string& method,
                                            const std::string& request) const;

 private:
  std::shared_ptr<grpc::Channel> channel_;
};

}  // namespace coppice::bench
