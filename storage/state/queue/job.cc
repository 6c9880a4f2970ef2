#include "storage/state/queue/job.h"

#include <fmt/core.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <charconv>
#include <optional>
#include <system_error>

#include "storage/base/limits.h"

namespace coppice {
namespace {

// Separates the queue's name from the key in a scoped key. No name contains this byte.
constexpr char kScopeEnd = '\0';

// A token is the id in decimal, a dash and the nonce in hexadecimal. The nonce has a fixed length,
// which shows when a token was cut short.
constexpr int kIdBase = 10;
constexpr size_t kMaxIdDigits = 20;
constexpr int kNonceBase = 16;
constexpr size_t kNonceDigits = 16;
constexpr size_t kBitsPerNonceDigit = 4;

// Returns nothing unless all of `digits` is a number that fits.
std::optional<uint64_t> ParseWhole(std::string_view digits, int base) {
  const char* end = digits.data() + digits.size();
  uint64_t number = 0;
  const auto [stop, error] = std::from_chars(digits.data(), end, number, base);
  if (error != std::errc() || stop != end) return std::nullopt;
  return number;
}

}  // namespace

std::string Job::ScopedKey(std::string_view queue, std::string_view key) {
  if (key.empty()) return {};
  return std::string(queue).append(1, kScopeEnd).append(key);
}

std::string_view Job::dedupe_key() const {
  const std::string_view scoped = body->key();
  const size_t scope_end = scoped.find(kScopeEnd);
  return scope_end == scoped.npos ? scoped : scoped.substr(scope_end + 1);
}

uint64_t LeaseToken::NewNonce() {
  // Each thread draws as many nonces at a time as getentropy gives in one call.
  constexpr size_t kMaxEntropyBytes = 256;
  static thread_local std::array<uint64_t, kMaxEntropyBytes / sizeof(uint64_t)> nonces;
  static thread_local size_t unused = 0;

  if (unused == 0) {
    const int result = getentropy(nonces.data(), sizeof nonces);
    if (result != 0) throw std::system_error(errno, std::generic_category(), "getentropy");
    unused = nonces.size();
  }
  --unused;
  return nonces[unused] | 1;
}

absl::StatusOr<LeaseToken> LeaseToken::Parse(std::string_view text) {
  const size_t dash = text.find('-');
  if (dash != text.npos && text.size() == dash + 1 + kNonceDigits) {
    const std::optional<uint64_t> id = ParseWhole(text.substr(0, dash), kIdBase);
    const std::optional<uint64_t> nonce = ParseWhole(text.substr(dash + 1), kNonceBase);
    if (id && nonce) return LeaseToken{.id = *id, .nonce = *nonce};
  }
  return absl::InvalidArgumentError(fmt::format(
      "{} is not a lease token; give the `lease` of a leased job, not its id", QuoteKey(text)));
}

std::string LeaseToken::ToString() const {
  constexpr std::string_view kHexDigits = "0123456789abcdef";

  std::array<char, kMaxIdDigits + 1 + kNonceDigits> text;
  char* dash = std::to_chars(text.data(), text.data() + kMaxIdDigits, id, kIdBase).ptr;
  *dash = '-';

  char* nonce_digits = dash + 1;
  for (size_t i = 0; i < kNonceDigits; ++i) {
    const size_t shift = kBitsPerNonceDigit * (kNonceDigits - 1 - i);
    nonce_digits[i] = kHexDigits[(nonce >> shift) % kNonceBase];
  }
  return {text.data(), nonce_digits + kNonceDigits};
}

}  // namespace coppice
