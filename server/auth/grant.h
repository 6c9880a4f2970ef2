// What one token may do: a role, and perhaps a list of the keyspaces and queues that it is for. A
// Grant does not change once its token is loaded, so any thread may read it.
#pragma once

#include <absl/status/status.h>

#include <cstdint>
#include <set>
#include <string>
#include <string_view>

namespace coppice::server {

// Each role may also do all that the roles before it may.
enum class Role : uint8_t { kRead, kWrite, kAdmin };

struct Grant {
  using Names = std::set<std::string, std::less<>>;

  friend bool operator==(const Grant&, const Grant&) = default;

  // A token that names any keyspace or queue is limited: it reaches only what it names. So one that
  // names only keyspaces reaches no queue.
  bool limited() const { return !keyspaces.empty() || !queues.empty(); }
  bool HasKeyspace(std::string_view name) const { return !limited() || keyspaces.contains(name); }
  bool HasQueue(std::string_view name) const { return !limited() || queues.contains(name); }

  // Each check fails with PERMISSION_DENIED. Those that test both what the token reaches and its
  // role do so in that order.

  // Tests only the role.
  absl::Status Check(Role needed) const;
  // An empty name means the default keyspace.
  absl::Status CheckKeyspace(Role needed, std::string_view name) const;
  absl::Status CheckQueue(Role needed, std::string_view name) const;
  // Tests that the token reaches at least one queue. This is for a request that has a lease or a
  // job's id in place of a queue's name.
  absl::Status CheckSomeQueue(Role needed) const;
  // Tests that the token is not limited.
  absl::Status CheckWholeServer(Role needed) const;

  Role role = Role::kRead;
  Names keyspaces;
  Names queues;
};

}  // namespace coppice::server
