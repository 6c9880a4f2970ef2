// How a connection proves who it is. For the few files that include gRPC.
#pragma once

#include <grpcpp/client_context.h>
#include <grpcpp/security/credentials.h>

#include <memory>

#include "coppice/options.h"

namespace coppice::client::internal {

inline std::shared_ptr<grpc::ChannelCredentials> CredentialsFor(const ClientOptions& options) {
  if (!options.tls) return grpc::InsecureChannelCredentials();
  return grpc::SslCredentials({options.tls->authority, options.tls->key, options.tls->certificate});
}

inline grpc::ClientContext* WithToken(grpc::ClientContext& context, const ClientOptions& options) {
  if (!options.token.empty()) context.AddMetadata("authorization", "Bearer " + options.token);
  return &context;
}

}  // namespace coppice::client::internal
