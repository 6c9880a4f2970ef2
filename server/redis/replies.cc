#include "server/redis/replies.h"

#include <algorithm>
#include <array>
#include <charconv>
#include <utility>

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

void Replies::Bulk(std::string_view bytes, const Entry& owner) {
  const size_t longest_copied = held_bytes() < copy_limit_ ? kLongestCopied : kLongestAlwaysCopied;
  if (bytes.size() <= longest_copied) {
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
