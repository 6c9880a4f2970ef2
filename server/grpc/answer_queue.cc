#include "server/grpc/answer_queue.h"

#include <utility>

namespace coppice::server {
namespace {

// A small answer, such as that to a write, is never dropped for lack of room in --buffer-memory.
// It takes less than its request has given back.
constexpr size_t kSmallAnswerBytes = 1 << 10;

}  // namespace

absl::StatusOr<MessageBytes> AnswerQueue::Encode(size_t size, Encoder encode) const {
  const bool client_keeps_up = connection_bytes_.load() < kPageBytes;
  const Claim claim = client_keeps_up ? Claim::kUnderWay : Claim::kMessage;
  const size_t wire_size = kPrefixBytes + size;

  MessageBytes answer(account_);
  if (size <= kSmallAnswerBytes) {
    answer.memory.Resize(wire_size);
  } else if (!answer.memory.TryResize(wire_size, claim)) {
    return NoRoomForAnswer();
  }
  if (!answer.TryAllocate(wire_size)) return NoRoomForAnswer();

  auto* out = reinterpret_cast<uint8_t*>(answer.data.get());
  WriteMessagePrefix({.is_compressed = false, .message_size = size}, out);
  encode(out + kPrefixBytes);
  return answer;
}

void AnswerQueue::Push(MessageBytes answer) {
  if (answers_.empty()) waiting_since_ = std::chrono::steady_clock::now();
  bytes_ += answer.size;
  connection_bytes_ += answer.size;
  answers_.push_back(std::move(answer));
}

void AnswerQueue::Take(size_t bytes, std::string& out) {
  bytes_ -= bytes;
  connection_bytes_ -= bytes;

  while (bytes > 0) {
    const std::string_view first = answers_.front().view();
    const std::string_view part = first.substr(taken_from_first_, bytes);
    out += part;
    bytes -= part.size();
    taken_from_first_ += part.size();
    if (taken_from_first_ < first.size()) break;

    answers_.pop_front();
    taken_from_first_ = 0;
    if (!answers_.empty()) waiting_since_ = std::chrono::steady_clock::now();
  }
}

void AnswerQueue::Clear() {
  answers_.clear();
  taken_from_first_ = 0;
  connection_bytes_ -= bytes_;
  bytes_ = 0;
}

}  // namespace coppice::server
