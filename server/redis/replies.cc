#include "server/redis/replies.h"

#include <algorithm>
#include <array>
#include <charconv>
#include <cstring>
#include <utility>

#include "scheduler/cache_line.h"

namespace coppice::redis {
namespace {

// A value longer than kLongestCopied is kept alive, and not copied. Once a Replies holds its copy
// limit, the bound is kLongestAlwaysCopied.
constexpr size_t kLongestCopied = 4 << 10;
constexpr size_t kLongestAlwaysCopied = 256;
constexpr size_t kCopyLimitOfOneCommand = 1 << 20;

constexpr size_t kLargestKeptBuffer = 4 << 10;
// Pieces of about this size are freed one by one as they are sent, and are never moved to grow.
constexpr size_t kPieceBytes = 56 << 10;

// The word by which Redis's clients tell errors apart. The status's code must fit too, since other
// messages may quote a name that has the same words.
std::string_view ErrorCodeOf(const absl::Status& status) {
  const auto mentions = [&status](const char* text) {
    return status.message().find(text) != absl::string_view::npos;
  };
  if (absl::IsPermissionDenied(status)) return "NOPERM";
  if (absl::IsResourceExhausted(status) && mentions("--max-memory")) return "OOM";
  if (absl::IsFailedPrecondition(status) && mentions("read-only")) return "READONLY";
  return "ERR";
}

constexpr std::string_view kLineEnd = "\r\n";

// The processor fetches the rest of a longer value by itself, once the copy has begun.
void PrefetchStartOf(std::string_view value) {
  constexpr size_t kPrefetchedBytes = 4 * kCacheLineBytes;
  const size_t size = std::min(value.size(), kPrefetchedBytes);
  for (size_t offset = 0; offset < size; offset += kCacheLineBytes) {
    PrefetchLine(value.data() + offset);
  }
  PrefetchLine(value.data() + size);
}

size_t DigitsOfShortSize(size_t size) {
  static_assert(kLongestCopied < 10'000);
  if (size < 10) return 1;
  if (size < 100) return 2;
  return size < 1000 ? 3 : 4;
}

// What the reply takes for a value of at most kLongestCopied bytes.
size_t ShortBulkBytes(size_t size) {
  return 1 + DigitsOfShortSize(size) + kLineEnd.size() + size + kLineEnd.size();
}

// These two return the end of what they have written.
char* WriteBytes(std::string_view bytes, char* out) {
  std::memcpy(out, bytes.data(), bytes.size());
  return out + bytes.size();
}

char* WriteShortBulk(std::string_view value, char* out) {
  *out = '$';
  char* const number_end = out + 1 + DigitsOfShortSize(value.size());
  size_t rest = value.size();
  for (char* digit = number_end - 1; digit != out; --digit) {
    *digit = static_cast<char>('0' + rest % 10);
    rest /= 10;
  }

  out = WriteBytes(kLineEnd, number_end);
  out = WriteBytes(value, out);
  return WriteBytes(kLineEnd, out);
}

}  // namespace

Replies Replies::ThatCopyLittle(Protocol protocol) {
  Replies replies(protocol);
  replies.copy_limit_ = kCopyLimitOfOneCommand;
  return replies;
}

void Replies::Header(char kind, int64_t number) {
  constexpr size_t kMaxNumberBytes = 20;
  std::array<char, 1 + kMaxNumberBytes + 2> line{kind};
  char* const number_begin = &line[1];
  char* const number_end = std::to_chars(number_begin, number_begin + kMaxNumberBytes, number).ptr;
  number_end[0] = '\r';
  number_end[1] = '\n';
  open_.append(line.data(), number_end + 2 - line.data());
}

void Replies::Simple(std::string_view text) { open_.append(1, '+').append(text).append("\r\n"); }

// The text may quote the client, and must stay one line.
void Replies::Error(std::string_view text) {
  open_ += '-';
  for (const char c : text) {
    const bool ends_line = c == '\r' || c == '\n';
    open_ += ends_line ? ' ' : c;
  }
  open_ += "\r\n";
}

void Replies::Error(const absl::Status& status) {
  Error(std::string(ErrorCodeOf(status)) + " " + std::string(status.message()));
}

void Replies::Map(size_t size) {
  if (is_resp3()) {
    Header('%', size);
  } else {
    Array(2 * size);
  }
}

void Replies::Bulk(std::string_view bytes) {
  SealIfLarge();
  Header('$', bytes.size());
  open_.append(bytes).append("\r\n");
}

size_t Replies::longest_copied() const {
  return held_bytes() < copy_limit_ ? kLongestCopied : kLongestAlwaysCopied;
}

void Replies::Bulk(std::string_view bytes, const Entry& owner) {
  if (bytes.size() <= longest_copied()) {
    Bulk(bytes);
    return;
  }
  Header('$', bytes.size());
  Seal();
  Push({.owner = EntryRef::Share(&owner), .borrowed = bytes});
  open_ += "\r\n";
}

void Replies::ValueOrNull(const Entry* entry) {
  if (entry != nullptr) {
    Bulk(entry->value(), *entry);
  } else {
    Null();
  }
}

size_t Replies::ValuesOrNulls(std::span<const Entry* const> entries, size_t enough_bytes) {
  const size_t held_before = held_bytes();
  size_t added = 0;
  while (added < entries.size() && held_bytes() - held_before < enough_bytes) {
    const size_t missing_bytes = enough_bytes - (held_bytes() - held_before);
    const size_t copied = CopyShortValues(entries.subspan(added), missing_bytes);
    added += copied;
    if (copied == 0) {
      ValueOrNull(entries[added]);
      ++added;
    }
  }
  return added;
}

// It measures the replies first, so that the buffer grows once, and the values are on their way
// into the cache before the first is copied.
size_t Replies::CopyShortValues(std::span<const Entry* const> entries, size_t enough_bytes) {
  SealIfLarge();
  const size_t max_bytes = std::min(enough_bytes, kPieceBytes - open_.size());
  const size_t longest = longest_copied();
  const std::string_view null = null_reply();

  size_t count = 0;
  size_t bytes = 0;
  for (; count < entries.size() && bytes < max_bytes; ++count) {
    if (entries[count] == nullptr) {
      bytes += null.size();
      continue;
    }
    const std::string_view value = entries[count]->value();
    if (value.size() > longest) break;
    PrefetchStartOf(value);
    bytes += ShortBulkBytes(value.size());
  }

  open_.resize(open_.size() + bytes);
  char* out = open_.data() + open_.size() - bytes;
  for (const Entry* entry : entries.first(count)) {
    out = entry != nullptr ? WriteShortBulk(entry->value(), out) : WriteBytes(null, out);
  }
  return count;
}

void Replies::Seal() {
  if (!open_.empty()) Push({.own = std::exchange(open_, {})});
}

void Replies::SealIfLarge() {
  if (open_.size() >= kPieceBytes) Seal();
}

void Replies::Push(Piece piece) {
  sealed_bytes_ += piece.bytes().size();
  sealed_held_bytes_ += piece.held_bytes();
  sealed_.push_back(std::move(piece));
}

void Replies::Append(Replies& later) {
  if (!later.sealed_.empty()) Seal();
  sealed_.splice(sealed_.end(), later.sealed_);
  sealed_bytes_ += std::exchange(later.sealed_bytes_, 0);
  sealed_held_bytes_ += std::exchange(later.sealed_held_bytes_, 0);

  SealIfLarge();
  open_ += later.open_;
  later.open_.clear();
}

std::string_view Replies::Front() const {
  const std::string_view first =
      sealed_.empty() ? std::string_view(open_) : sealed_.front().bytes();
  return first.substr(sent_bytes_);
}

std::string_view Replies::PinFront() {
  if (sealed_.empty()) Seal();
  return Front();
}

void Replies::Consume(size_t bytes) {
  sent_bytes_ += bytes;
  if (!Front().empty()) return;

  if (sealed_.empty()) {
    open_.clear();
    if (open_.capacity() > kLargestKeptBuffer) open_.shrink_to_fit();
  } else {
    sealed_bytes_ -= sent_bytes_;
    sealed_held_bytes_ -= sealed_.front().held_bytes();
    sealed_.pop_front();
  }
  sent_bytes_ = 0;
}

}  // namespace coppice::redis
