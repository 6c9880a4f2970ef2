// A call's answers in their wire form, until the client takes them. It is for one thread, apart
// from Encode.
#pragma once

#include <absl/status/statusor.h>

#include <atomic>
#include <chrono>
#include <cstddef>
#include <list>
#include <string>

#include "server/grpc/exchange.h"
#include "server/grpc/message_bytes.h"

namespace coppice::server {

class AnswerQueue {
 public:
  // The queues of one connection share `connection_bytes`, and keep it at the sum of their bytes().
  AnswerQueue(BufferAccount& account, std::atomic<size_t>& connection_bytes)
      : account_(account), connection_bytes_(connection_bytes) {}
  ~AnswerQueue() { Clear(); }

  bool empty() const { return answers_.empty(); }
  // The bytes that the client has still to take.
  size_t bytes() const { return bytes_; }
  // When the first answer came to the front of the queue.
  std::chrono::steady_clock::time_point waiting_since() const { return waiting_since_; }

  // Makes an answer for Push: a prefix, and then the `size` bytes that `encode` writes. It fails if
  // --buffer-memory has no room. Any thread may call it.
  absl::StatusOr<MessageBytes> Encode(size_t size, Encoder encode) const;

  void Push(MessageBytes answer);
  // Moves so many bytes, which the queue must have, from its front to the end of `out`.
  void Take(size_t bytes, std::string& out);
  void Clear();

 private:
  BufferAccount& account_;
  std::atomic<size_t>& connection_bytes_;
  std::list<MessageBytes> answers_;
  size_t taken_from_first_ = 0;  // In bytes.
  size_t bytes_ = 0;
  std::chrono::steady_clock::time_point waiting_since_;
};

}  // namespace coppice::server
