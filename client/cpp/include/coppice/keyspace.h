#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "absl/status/statusor.h"
#include "coppice/client.h"

namespace coppice::client {

// Short forms of the everyday calls, on one keyspace or snapshot. Expiry, conditions and
// transactions go through Client. Any number of threads may use one at once.
class Keyspace {
 public:
  // Asks the server nothing: if no keyspace has this name, each call fails with NOT_FOUND.
  explicit Keyspace(Client client, std::string name = "default");

  const std::string& name() const { return name_; }

  // The key's value, or nothing if the key does not exist.
  absl::StatusOr<std::optional<std::string>> Get(std::string_view key) const;

  // Returns the write's revision.
  absl::StatusOr<std::uint64_t> Put(std::string_view key, std::string_view value) const;

  // Returns whether the key existed.
  absl::StatusOr<bool> Delete(std::string_view key) const;

  // Returns the number after the addition.
  absl::StatusOr<std::int64_t> Increment(std::string_view key, std::int64_t delta = 1) const;

  // The entries whose keys begin with `prefix`, in key order and at one revision.
  Stream<v1::ScanResponse> Scan(std::string_view prefix = {}) const;

  absl::StatusOr<std::uint64_t> Count(std::string_view prefix = {}) const;

 private:
  Client client_;
  std::string name_;
};

}  // namespace coppice::client
