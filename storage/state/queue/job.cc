#include "storage/state/queue/job.h"

#include <fmt/core.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <charconv>
#include <system_error>

#include "storage/base/limits.h"

namespace coppice {
namespace {

// No name has it.
constexpr char kScopeEnd = '\0';

// A token is the id in decimal, a dash and the nonce in hexadecimal. Its fixed length shows when a
// token was cut short.
constexpr size_t kNonceDigits = 16;

bool ParseWhole(std::string_view digits, int base, uint64_t& number) {
  const char* end = digits.data() + digits.size();
  const auto [stop, error] = std::from_chars(digits.data(), end, number, base);
  return error == std::errc() && stop == end;
}

}  // namespace

std::string Job::ScopedKey(std::string_view queue, std::string_view key) {
  return key.empty() ? std::string() : std::string(queue).append(1, kScopeEnd).append(key);
}

std::string_view Job::dedupe_key() const {
  const std::string_view scoped = body->key();
  return scoped.substr(scoped.find(kScopeEnd) + 1);
}

uint64_t LeaseToken::NewNonce() {
  // As many as getentropy gives in one call.
  static thread_local std::array<uint64_t, 32> nonces;
  static thread_local size_t unused = 0;
  if (unused == 0) {
    if (getentropy(nonces.data(), sizeof nonces) != 0) {
      throw std::system_error(errno, std::generic_category(), "getentropy");
    }
    unused = nonces.size();
  }
  return nonces[--unused] | 1;
}

absl::StatusOr<LeaseToken> LeaseToken::Parse(std::string_view text) {
  LeaseToken token;
  const size_t dash = text.find('-');
  if (dash != text.npos && text.size() == dash + 1 + kNonceDigits &&
      ParseWhole(text.substr(0, dash), 10, token.id) &&
      ParseWhole(text.substr(dash + 1), 16, token.nonce)) {
    return token;
  }
  return absl::InvalidArgumentError(fmt::format(
      "{} is not a lease token; give the `lease` of a leased job, not its id", QuoteKey(text)));
}

std::string LeaseToken::ToString() const {
  std::array<char, 40> text;
  char* end = std::to_chars(text.begin(), text.begin() + 20, id).ptr;
  *end++ = '-';
  for (size_t i = kNonceDigits; i-- > 0;) *end++ = "0123456789abcdef"[nonce >> 4 * i & 15];
  return {text.data(), end};
}

}  // namespace coppice
