// What one token may do.
#pragma once

#include <absl/status/status.h>

#include <cstdint>
#include <set>
#include <string>
#include <string_view>

namespace coppice::server {

// Each includes those before it.
enum class Role : uint8_t { kRead, kWrite, kAdmin };

struct Grant {
  using Names = std::set<std::string, std::less<>>;
  friend bool operator==(const Grant&, const Grant&) = default;

  // A token that names anything reaches only what it names.
  bool limited() const { return !keyspaces.empty() || !queues.empty(); }
  bool HasKeyspace(std::string_view name) const { return !limited() || keyspaces.contains(name); }
  bool HasQueue(std::string_view name) const { return !limited() || queues.contains(name); }

  // Each fails with PERMISSION_DENIED. An empty keyspace name means the default one.
  absl::Status Check(Role needed) const;
  absl::Status CheckKeyspace(Role needed, std::string_view name) const;
  absl::Status CheckQueue(Role needed, std::string_view name) const;
  // For what has a lease or an id in place of a name.
  absl::Status CheckSomeQueue(Role needed) const;
  absl::Status CheckWholeServer(Role needed) const;

  Role role = Role::kRead;
  Names keyspaces;
  Names queues;
};

}  // namespace coppice::server
