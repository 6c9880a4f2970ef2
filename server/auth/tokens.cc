#include "server/auth/tokens.h"

#include <absl/strings/ascii.h>
#include <absl/strings/escaping.h>
#include <absl/strings/match.h>
#include <openssl/crypto.h>
#include <openssl/sha.h>
#include <re2/re2.h>
#include <spdlog/spdlog.h>

#include <algorithm>

#include "server/config/settings_file.h"
#include "storage/base/limits.h"
#include "storage/base/status_macros.h"

namespace coppice::server {
namespace {

constexpr size_t kMaxTokenBytes = 1024;

Tokens::Digest DigestOf(std::string_view token) {
  Tokens::Digest digest;
  SHA256(reinterpret_cast<const unsigned char*>(token.data()), token.size(), digest.data());
  return digest;
}

// A client has to be able to send the token in an HTTP header.
bool FitsInAHeader(std::string_view token) {
  return token.size() <= kMaxTokenBytes && std::ranges::all_of(token, absl::ascii_isgraph);
}

// `name` is "read", "write" or "admin".
Role RoleNamed(std::string_view name) {
  if (name == "read") return Role::kRead;
  if (name == "write") return Role::kWrite;
  return Role::kAdmin;
}

// Parses what follows the role in a line: any number of keyspace=NAME and queue=NAME, and then
// perhaps a comment. A name may be in double quotes.
absl::Status ParseScopes(re2::StringPiece rest, Grant& grant) {
  static const RE2 kScope(R"re((keyspace|queue)=(?:"([^"]*)"|([^\s",]+))(?:\s+|$))re");
  std::string kind;
  std::string quoted_name;
  std::string plain_name;
  while (RE2::Consume(&rest, kScope, &kind, &quoted_name, &plain_name)) {
    const std::string& name = quoted_name.empty() ? plain_name : quoted_name;
    COPPICE_RETURN_IF_ERROR(CheckName(name));
    if (kind == "queue") {
      grant.queues.insert(name);
    } else {
      grant.keyspaces.insert(name);
    }
  }

  if (rest.empty() || rest[0] == '#') return absl::OkStatus();
  return absl::InvalidArgumentError(
      "after the role, expected keyspace=NAME or queue=NAME, with one name each");
}

struct TokenLine {
  std::string token;
  Grant grant;
};

// A line is TOKEN ROLE [keyspace=NAME]... [queue=NAME]...
absl::StatusOr<TokenLine> ParseTokenLine(re2::StringPiece text) {
  static const RE2 kTokenAndRole(R"((\S+)\s+(read|write|admin)(?:\s+|$))");
  TokenLine line;
  std::string role;
  if (!RE2::Consume(&text, kTokenAndRole, &line.token, &role)) {
    return absl::InvalidArgumentError("expected a token, and then read, write or admin");
  }
  if (!FitsInAHeader(line.token)) {
    return absl::InvalidArgumentError("a token is up to 1,024 printable ASCII characters");
  }

  line.grant.role = RoleNamed(role);
  COPPICE_RETURN_IF_ERROR(ParseScopes(text, line.grant));
  return line;
}

}  // namespace

absl::Status Tokens::Load() {
  if (!FitsInAHeader(admin_token_)) {
    return absl::InvalidArgumentError(
        "--token is up to 1,024 printable ASCII characters, without spaces");
  }
  Table table;
  if (!admin_token_.empty()) {
    table.push_back({.digest = DigestOf(admin_token_),
                     .grant = std::make_shared<Grant>(Grant{.role = Role::kAdmin})});
  }

  std::vector<SettingsLine> lines;
  if (!path_.empty()) {
    COPPICE_ASSIGN_OR_RETURN(lines, ReadSettingsFile(path_));
  }
  for (const SettingsLine& line : lines) {
    const absl::Status added = AddTokenOfLine(line.text, table);
    if (!added.ok()) {
      return absl::InvalidArgumentError(line.origin + ": " + std::string(added.message()));
    }
  }

  if (!path_.empty() && lines.empty()) {
    // Without --token, nobody could get in. And if the file had tokens before, it is more likely
    // being rewritten than meant to lock its users out.
    if (admin_token_.empty() || file_had_tokens_) {
      return absl::InvalidArgumentError(path_ + " has no tokens");
    }
    spdlog::warn("{} has no tokens, so only that of --token is accepted", path_);
  }
  file_had_tokens_ = !lines.empty();

  const std::lock_guard lock(mutex_);
  table_ = std::make_shared<Table>(std::move(table));
  ++table_version_;
  return absl::OkStatus();
}

absl::Status Tokens::AddTokenOfLine(const std::string& line, Table& table) {
  COPPICE_ASSIGN_OR_RETURN(TokenLine parsed, ParseTokenLine(line));
  const Digest digest = DigestOf(parsed.token);
  if (std::ranges::count(table, digest, &AcceptedToken::digest) > 0) {
    return absl::InvalidArgumentError("the token is there twice");
  }
  table.push_back({.digest = digest, .grant = std::make_shared<Grant>(std::move(parsed.grant))});
  return absl::OkStatus();
}

std::shared_ptr<const Tokens::Table> Tokens::table() const {
  const std::lock_guard lock(mutex_);
  return table_;
}

Bearer::Bearer(const Tokens& tokens, std::string_view token)
    : tokens_(&tokens), has_token_(!token.empty()) {
  static const Grant kEverything{.role = Role::kAdmin};
  if (!tokens.required()) {
    // This pointer has no owner, so threads that copy it do not contend on a reference count.
    const std::shared_ptr<void> no_owner;
    grant_ = std::shared_ptr<const Grant>(no_owner, &kEverything);
  } else if (has_token_) {
    digest_ = DigestOf(token);
  }
}

const std::shared_ptr<const Grant>& Bearer::Refresh() {
  if (!has_token_ || !tokens_->required()) return grant_;
  const uint64_t latest_version = tokens_->table_version_.load();
  if (table_version_ == latest_version) return grant_;
  table_version_ = latest_version;

  // The time that a lookup takes must tell nothing about any token. So it compares digests, each in
  // constant time, and does not stop at a match.
  grant_.reset();
  const std::shared_ptr<const Tokens::Table> table = tokens_->table();
  for (const auto& [digest, grant] : *table) {
    if (CRYPTO_memcmp(digest.data(), digest_.data(), digest.size()) == 0) grant_ = grant;
  }
  return grant_;
}

absl::Status Bearer::Refusal() const {
  return absl::UnauthenticatedError(has_token_ ? "the server does not accept this token"
                                               : "the server needs a token");
}

std::string TokenInHeader(std::string_view value) {
  constexpr absl::string_view kBearerScheme = "Bearer ";
  constexpr absl::string_view kBasicScheme = "Basic ";
  const absl::string_view header(value.data(), value.size());

  if (absl::StartsWithIgnoreCase(header, kBearerScheme)) {
    return std::string(absl::StripAsciiWhitespace(header.substr(kBearerScheme.size())));
  }
  if (!absl::StartsWithIgnoreCase(header, kBasicScheme)) return "";

  // Basic credentials are USER:PASSWORD in Base64. The user is ignored, and may be left out.
  std::string credentials;
  if (!absl::Base64Unescape(header.substr(kBasicScheme.size()), &credentials)) return "";
  const size_t colon = credentials.find(':');
  if (colon == std::string::npos) return credentials;
  return credentials.substr(colon + 1);
}

}  // namespace coppice::server
