// Authentication: the tokens that the server accepts, and the token that a client has shown.
#pragma once

#include <absl/status/statusor.h>

#include <array>
#include <atomic>
#include <cstdint>
#include <memory>
#include <mutex>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "server/auth/grant.h"

namespace coppice::server {

// The tokens of --token and --auth-file. One thread at a time may call Load, while any others look
// tokens up through their Bearers.
class Tokens {
 public:
  // A token's SHA-256. Tokens are compared only in this form.
  using Digest = std::array<unsigned char, 32>;

  // Either may be empty. If both are, everybody may do everything.
  Tokens(std::string admin_token, std::string path)
      : admin_token_(std::move(admin_token)), path_(std::move(path)) {}

  // Whether clients have to show a token.
  bool required() const { return !admin_token_.empty() || !path_.empty(); }

  // Reads the file, at the start and at each reload. After an error, the tokens are as before. An
  // error may quote the name of a keyspace or queue, but never a token.
  absl::Status Load();

 private:
  friend class Bearer;

  struct AcceptedToken {
    Digest digest;
    std::shared_ptr<const Grant> grant;
  };
  using Table = std::vector<AcceptedToken>;

  // Parses one line of the file, and adds its token to `table`.
  static absl::Status AddTokenOfLine(const std::string& line, Table& table);

  std::shared_ptr<const Table> table() const;

  const std::string admin_token_;
  const std::string path_;
  // Whether the last Load that succeeded found any token in the file. Only Load uses it.
  bool file_had_tokens_ = false;

  // Guards the pointer `table_`. A table itself never changes: each Load makes a new one.
  mutable std::mutex mutex_;
  std::shared_ptr<const Table> table_;
  // Rises with each new table, so that a Bearer can tell without the mutex that it is up to date.
  std::atomic<uint64_t> table_version_{0};
};

// The token that one call or connection has shown, and what it allows. A reload can change that, or
// revoke the token, while the connection stays open. For one thread at a time.
class Bearer {
 public:
  // An empty token means that the client has shown none.
  explicit Bearer(const Tokens& tokens, std::string_view token = {});

  // Looks the token up, unless no reload has happened since it last did, and returns grant().
  const std::shared_ptr<const Grant>& Refresh();

  // What the token allowed at the last Refresh, or null if it was not accepted. Only Refresh
  // changes it, so the grant that a request was checked against is also the one that it runs with.
  const std::shared_ptr<const Grant>& grant() const { return grant_; }

  // The UNAUTHENTICATED error for a client whose grant is null.
  absl::Status Refusal() const;

 private:
  const Tokens* tokens_;
  bool has_token_;
  Tokens::Digest digest_{};
  // The version of the table that `grant_` comes from. It is 0 before the first lookup.
  uint64_t table_version_ = 0;
  std::shared_ptr<const Grant> grant_;
};

// Returns the token in the value of an Authorization header, which is either "Bearer TOKEN" or
// Basic credentials whose password is the token. It is empty if the value is neither.
std::string TokenInHeader(std::string_view value);

}  // namespace coppice::server
