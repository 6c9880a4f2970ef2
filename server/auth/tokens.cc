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

Tokens::Digest DigestOf(std::string_view token) {
  Tokens::Digest digest;
  SHA256(reinterpret_cast<const unsigned char*>(token.data()), token.size(), digest.data());
  return digest;
}

bool FitsInAHeader(std::string_view token) {
  return token.size() <= 1024 && std::ranges::all_of(token, absl::ascii_isgraph);
}

// TOKEN ROLE [keyspace=NAME]... [queue=NAME]..., where a name may be in double quotes.
absl::Status ParseTokenLine(re2::StringPiece line, std::string& token, Grant& grant) {
  static const RE2 kStart(R"((\S+)\s+(read|write|admin)(?:\s+|$))");
  static const RE2 kScope(R"re((keyspace|queue)=(?:"([^"]*)"|([^\s",]+))(?:\s+|$))re");
  std::string role;
  if (!RE2::Consume(&line, kStart, &token, &role))
    return absl::InvalidArgumentError("expected a token, and then read, write or admin");
  if (!FitsInAHeader(token))
    return absl::InvalidArgumentError("a token is up to 1,024 printable ASCII characters");
  grant.role = role == "read" ? Role::kRead : role == "write" ? Role::kWrite : Role::kAdmin;
  for (std::string kind, quoted, plain; RE2::Consume(&line, kScope, &kind, &quoted, &plain);) {
    COPPICE_RETURN_IF_ERROR(CheckName(quoted + plain));
    (kind == "queue" ? grant.queues : grant.keyspaces).insert(quoted + plain);
  }
  if (line.empty() || line[0] == '#') return absl::OkStatus();
  return absl::InvalidArgumentError(
      "after the role, expected keyspace=NAME or queue=NAME, with one name each");
}

}  // namespace

absl::Status Tokens::Load() {
  if (!FitsInAHeader(admin_token_))
    return absl::InvalidArgumentError(
        "--token is up to 1,024 printable ASCII characters, without spaces");
  Table table;
  if (!admin_token_.empty())
    table.emplace_back(DigestOf(admin_token_), std::make_shared<Grant>(Grant{Role::kAdmin}));
  std::vector<SettingsLine> lines;
  if (!path_.empty()) {
    COPPICE_ASSIGN_OR_RETURN(lines, ReadSettingsFile(path_));
  }
  for (const SettingsLine& line : lines) {
    std::string token;
    Grant grant;
    absl::Status status = ParseTokenLine(line.text, token, grant);
    if (std::ranges::count(table, DigestOf(token), &Table::value_type::first) > 0)
      status.Update(absl::InvalidArgumentError("the token is there twice"));
    if (!status.ok())
      return absl::InvalidArgumentError(line.origin + ": " + std::string(status.message()));
    table.emplace_back(DigestOf(token), std::make_shared<Grant>(std::move(grant)));
  }
  if (!path_.empty() && lines.empty()) {
    // More likely a file that is being rewritten than a wish to lock its users out.
    if (table.empty() || file_had_tokens_)
      return absl::InvalidArgumentError(path_ + " has no tokens");
    spdlog::warn("{} has no tokens, so only that of --token is accepted", path_);
  }
  file_had_tokens_ = !lines.empty();
  const std::lock_guard lock(mutex_);
  table_ = std::make_shared<Table>(std::move(table));
  ++loads_;
  return absl::OkStatus();
}

std::shared_ptr<const Tokens::Table> Tokens::table() const {
  const std::lock_guard lock(mutex_);
  return table_;
}

Bearer::Bearer(const Tokens& tokens, std::string_view token)
    : tokens_(&tokens), given_(!token.empty()) {
  static const Grant kEverything{Role::kAdmin};
  // Without an owner, so that copying it counts nothing.
  if (!tokens.required()) grant_ = {std::shared_ptr<void>(), &kEverything};
  if (tokens.required() && given_) digest_ = DigestOf(token);
}

const std::shared_ptr<const Grant>& Bearer::Refresh() {
  if (!given_ || !tokens_->required()) return grant_;
  const uint64_t loads = tokens_->loads_.load();
  if (std::exchange(loads_, loads) == loads) return grant_;
  grant_.reset();
  // Digests, all of them and each in constant time, so that the time taken tells nothing of a
  // token.
  const std::shared_ptr<const Tokens::Table> table = tokens_->table();
  for (const auto& [digest, grant] : *table) {
    if (CRYPTO_memcmp(digest.data(), digest_.data(), digest.size()) == 0) grant_ = grant;
  }
  return grant_;
}

absl::Status Bearer::Refusal() const {
  return absl::UnauthenticatedError(given_ ? "the server does not accept this token"
                                           : "the server needs a token");
}

std::string TokenInHeader(std::string_view value) {
  const absl::string_view header(value.data(), value.size());
  if (absl::StartsWithIgnoreCase(header, "Bearer "))
    return std::string(absl::StripAsciiWhitespace(header.substr(7)));
  std::string pair;
  if (!absl::StartsWithIgnoreCase(header, "Basic ") ||
      !absl::Base64Unescape(header.substr(6), &pair))
    return "";
  return pair.substr(pair.find(':') + 1);
}

}  // namespace coppice::server
