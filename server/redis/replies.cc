#include "server/redis/replies.h"

#include <algorithm>
#include <array>
#include <charconv>
#include <utility>

namespace coppice::redis {
namespace {

constexpr size_t kLongestCopied = 4 << 10;
constexpr size_t kLongestAlwaysCopied = 256;
constexpr size_t kLargestKeptBuffer = 4 << 10;
// Pieces of about this size are freed one by one as they are sent, and are never moved to grow.
constexpr size_t kPieceBytes = 56 << 10;

}  // namespace

Replies Replies::ThatCopyLittle(bool resp3) {
  Replies replies(resp3);
  replies.copy_limit_ = 1 << 20;
  return replies;
}

void Replies::Header(char kind, int64_t number) {
  std::array<char, 24> text{kind};
  char* end = std::to_chars(&text[1], &text[22], number).ptr;
  *end++ = '\r';
  *end++ = '\n';
  open_.append(text.data(), end - text.data());
}

void Replies::Simple(std::string_view text) { open_.append(1, '+').append(text).append("\r\n"); }

// It may quote the client, and must stay one line.
void Replies::Error(std::string_view text) {
  open_ += '-';
  for (const char c : text) open_ += c == '\r' || c == '\n' ? ' ' : c;
  open_ += "\r\n";
}

void Replies::Error(const absl::Status& status) {
  const std::string message(status.message());
  const char* code = absl::IsPermissionDenied(status)               ? "NOPERM "
                     : message.find("--max-memory") != message.npos ? "OOM "
                     : message.find("read-only") != message.npos    ? "READONLY "
                                                                    : "ERR ";
  Error(code + message);
}

void Replies::Bulk(std::string_view bytes) {
  SealIfLarge();
  Header('$', bytes.size());
  open_.append(bytes).append("\r\n");
}

void Replies::Bulk(std::string_view bytes, const Entry& owner) {
  if (bytes.size() <= (held_bytes() < copy_limit_ ? kLongestCopied : kLongestAlwaysCopied)) {
    Bulk(bytes);
    return;
  }
  Header('$', bytes.size());
  Seal();
  Push({{}, EntryRef::Share(&owner), bytes});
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
  if (!open_.empty()) Push({std::exchange(open_, {})});
}

void Replies::SealIfLarge() {
  if (open_.size() >= kPieceBytes) Seal();
}

void Replies::Push(Piece piece) {
  sealed_bytes_ += piece.bytes().size();
  sealed_held_bytes_ += sealed_.emplace_back(std::move(piece)).held_bytes();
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

std::string_view Replies::Front(bool pin) {
  if (pin && sealed_.empty()) Seal();
  return (sealed_.empty() ? std::string_view(open_) : sealed_.front().bytes()).substr(sent_);
}

void Replies::Consume(size_t bytes) {
  sent_ += bytes;
  if (!Front(false).empty()) return;
  if (sealed_.empty()) {
    open_.clear();
    if (open_.capacity() > kLargestKeptBuffer) open_.shrink_to_fit();
  } else {
    sealed_bytes_ -= sent_;
    sealed_held_bytes_ -= sealed_.front().held_bytes();
    sealed_.pop_front();
  }
  sent_ = 0;
}

}  // namespace coppice::redis
