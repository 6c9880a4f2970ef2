// Generated stubs with gRPC's default settings, as a client in any language has them.
#pragma once

#include <gmock/gmock.h>
#include <grpc/grpc.h>
#include <grpcpp/create_channel.h>

#include <memory>
#include <optional>
#include <string>

#include "coppice/v1/admin.grpc.pb.h"
#include "coppice/v1/keyspaces.grpc.pb.h"
#include "coppice/v1/kv.grpc.pb.h"

namespace coppice::testing {

inline constexpr size_t kMiB = 1 << 20;

MATCHER_P2(HasStatus, code, text, "") {
  *result_listener << arg.error_code() << ": " << arg.error_message();
  return arg.error_code() == code && arg.error_message().find(text) != std::string::npos;
}

template <class Response>
struct Reply {
  grpc::Status status;
  Response response;
};

template <class Stub, class Request, class Response>
Reply<Response> Call(Stub& stub,
                     grpc::Status (Stub::*method)(grpc::ClientContext*, const Request&, Response*),
                     const std::type_identity_t<Request>& request = {}) {
  grpc::ClientContext context;
  Reply<Response> reply;
  reply.status = (stub.*method)(&context, request, &reply.response);
  return reply;
}

struct Connection {
  explicit Connection(const std::string& address) : channel(Open(address)) {}

  static std::shared_ptr<grpc::Channel> Open(const std::string& address) {
    grpc_init();  // For good: shutting gRPC down can wait ten seconds for one of its threads.
    grpc::ChannelArguments arguments;
    arguments.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, 0);
    arguments.SetInt(GRPC_ARG_USE_LOCAL_SUBCHANNEL_POOL, 1);
    return grpc::CreateCustomChannel(address, grpc::InsecureChannelCredentials(), arguments);
  }

  grpc::Status Put(const std::string& key, const std::string& value) {
    v1::PutRequest request;
    request.set_key(key);
    request.set_value(value);
    return Call(kv, &v1::Kv::Stub::Put, request).status;
  }

  std::optional<std::string> Get(const std::string& key) {
    v1::GetRequest request;
    request.set_key(key);
    const auto [status, response] = Call(kv, &v1::Kv::Stub::Get, request);
    EXPECT_THAT(status, HasStatus(grpc::OK, ""));
    return response.has_entry() ? std::optional(response.entry().value()) : std::nullopt;
  }

  void DeleteAll() {
    v1::DeleteRangeRequest request;
    request.mutable_range();
    EXPECT_THAT(Call(kv, &v1::Kv::Stub::DeleteRange, request).status, HasStatus(grpc::OK, ""));
  }

  v1::StatsResponse Stats() {
    const auto [status, response] = Call(admin, &v1::Admin::Stub::Stats);
    if (!status.ok()) throw std::runtime_error(status.error_message());
    return response;
  }

  std::shared_ptr<grpc::Channel> channel;
  v1::Kv::Stub kv{channel};
  v1::Keyspaces::Stub keyspaces{channel};
  v1::Admin::Stub admin{channel};
};

}  // namespace coppice::testing
