// Decides where the server listens, and keeps it from being opened to the network by mistake.
#pragma once

#include <absl/status/statusor.h>

#include <optional>

#include "server/auth/tokens.h"
#include "server/config/config.h"
#include "server/net/address.h"
#include "server/net/tls.h"

namespace coppice::server {

struct ListenAddresses {
  // Fails if an address is malformed or in use. It also fails if other machines could reach one
  // without a token or a client certificate, unless --insecure allows that.
  static absl::StatusOr<ListenAddresses> Resolve(const Config& config, const Tokens& tokens,
                                                 const Tls& tls);

  Address grpc;
  // Each of these is empty if its port is not asked for.
  std::optional<Address> redis;
  std::optional<Address> http;
};

}  // namespace coppice::server
