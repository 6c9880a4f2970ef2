#include "server/auth/grant.h"

#include <fmt/core.h>

#include "storage/base/limits.h"

namespace coppice::server {

absl::Status Grant::Check(Role needed) const {
  if (role >= needed) return absl::OkStatus();
  return absl::PermissionDeniedError(fmt::format("this needs a token with the role {}",
                                                 needed == Role::kWrite ? "write" : "admin"));
}

absl::Status Grant::CheckKeyspace(Role needed, std::string_view name) const {
  if (name.empty()) name = kDefaultKeyspace;
  if (!HasKeyspace(name)) {
    return absl::PermissionDeniedError("the token is not for the keyspace " + QuoteKey(name));
  }
  return Check(needed);
}

absl::Status Grant::CheckQueue(Role needed, std::string_view name) const {
  if (!HasQueue(name)) {
    return absl::PermissionDeniedError("the token is not for the queue " + QuoteKey(name));
  }
  return Check(needed);
}

absl::Status Grant::CheckSomeQueue(Role needed) const {
  if (limited() && queues.empty()) {
    return absl::PermissionDeniedError("the token is not for any queue");
  }
  return Check(needed);
}

absl::Status Grant::CheckWholeServer(Role needed) const {
  if (limited()) {
    return absl::PermissionDeniedError("this needs a token that is for the whole server");
  }
  return Check(needed);
}

}  // namespace coppice::server
