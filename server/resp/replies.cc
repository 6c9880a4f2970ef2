#include "server/resp/replies.h"

#include <algorithm>
#include <array>
#include <charconv>
#include <utility>

namespace coppice::resp {
namespace {

constexpr size_t kLongestCopied = 4 << 10;
constexpr size_t kLargestKeptBuffer = 64 << 10;

}  // namespace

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
  Header('$', bytes.size());
  open_.append(bytes).append("\r\n");
}

void Replies::Bulk(std::string_view bytes, const Entry& owner) {
  if (bytes.size() <= kLongestCopied) return Bulk(bytes);
  Header('$', bytes.size());
  Seal();
  sealed_.push_back({{}, EntryRef::Share(&owner), bytes});
  sealed_bytes_ += bytes.size();
  open_ += "\r\n";
}

void Replies::Seal() {
  if (open_.empty()) return;
  sealed_bytes_ += open_.size();
  sealed_.push_back({std::exchange(open_, {})});
}

void Replies::Append(Replies& later) {
  if (!later.sealed_.empty()) Seal();
  sealed_.splice(sealed_.end(), later.sealed_);
  sealed_bytes_ += std::exchange(later.sealed_bytes_, 0);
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
    open_.capacity() > kLargestKeptBuffer ? std::string().swap(open_) : open_.clear();
  } else {
    sealed_bytes_ -= sent_;
    sealed_.pop_front();
  }
  sent_ = 0;
}

}  // namespace coppice::resp
