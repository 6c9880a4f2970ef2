// How a connection is made, and proves who it is. For the few files that include gRPC.
#pragma once

#include <grpcpp/client_context.h>
#include <grpcpp/create_channel.h>
#include <grpcpp/security/credentials.h>

#include <memory>

#include "client/cpp/target.h"
#include "coppice/options.h"

namespace coppice::client::internal {

inline std::shared_ptr<grpc::ChannelCredentials> CredentialsFor(const ClientOptions& options) {
  if (!options.tls) return grpc::InsecureChannelCredentials();
  return grpc::SslCredentials({options.tls->authority, options.tls->key, options.tls->certificate});
}

inline std::shared_ptr<grpc::Channel> CreateChannel(const ClientOptions& options,
                                                    grpc::ChannelArguments arguments) {
  // Left to themselves, some versions of gRPC take a socket's path for the host's name.
  if (IsSocketAddress(options.address)) {
    arguments.SetString(GRPC_ARG_DEFAULT_AUTHORITY, kSocketHost);
  }
  return grpc::CreateCustomChannel(TargetOf(options.address), CredentialsFor(options), arguments);
}

inline grpc::ClientContext* WithToken(grpc::ClientContext& context, const ClientOptions& options) {
  if (!options.token.empty()) context.AddMetadata("authorization", "Bearer " + options.token);
  return &context;
}

}  // namespace coppice::client::internal
