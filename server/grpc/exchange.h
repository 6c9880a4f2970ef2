// What a handler sees of gRPC: one request, and the ways to answer it. Calls of every kind are made
// of exchanges. A unary or server-streaming call has one. A two-way stream has one for each
// request, and their answers go on the wire in the order in which the requests came.
#pragma once

#include <absl/functional/any_invocable.h>
#include <absl/functional/function_ref.h>
#include <absl/status/status.h>
#include <google/protobuf/arena.h>
#include <google/protobuf/message.h>

#include <cstddef>
#include <cstdint>
#include <functional>
#include <stop_token>
#include <string_view>

#include "server/auth/grant.h"

namespace coppice::server {

using google::protobuf::Arena;
using google::protobuf::Message;

inline constexpr size_t kMaxRequestBytes = 16 << 20;

// The largest message that a gRPC client accepts by default. No answer may be larger.
inline constexpr size_t kMaxAnswerBytes = 4 << 20;

// A page is full at this size. With the largest entry on top, it is still under kMaxAnswerBytes.
inline constexpr size_t kPageBytes = 256 << 10;

// Makes an empty message that lasts as long as the arena.
template <class T>
T& NewMessage(Arena& arena) {
#if GOOGLE_PROTOBUF_VERSION < 5026000
  // Before Protocol Buffers 5.26, the fields of a message made by Create are not in its arena.
  return *Arena::CreateMessage<T>(&arena);
#else
  return *Arena::Create<T>(&arena);
#endif
}

// Encodes a message that has not changed since its last ByteSizeLong(), in as many bytes as that
// gave.
inline void WriteMeasured(const Message& message, uint8_t* out) {
  [[maybe_unused]] const uint8_t* end = message.SerializeWithCachedSizesToArray(out);
}

// One message of a streamed answer.
struct Page {
  // Null if there is nothing to send yet. The pages are then asked again when the waker is called,
  // or at the next tick.
  const Message* message = nullptr;
  bool last = false;
  // An error ends the call, and the other fields are ignored.
  absl::Status error;
  // Further fields of the message, already in their wire form.
  std::string_view encoded_fields;
};

// Makes the next page in the arena. It is called on the connection's thread, each time that the
// client has taken the page before. It is destroyed, with all that it holds, as soon as the client
// leaves or stalls.
using Pages = absl::AnyInvocable<Page(Arena&)>;

// Has the pages asked again soon. Any thread may call it, and it may outlive the call.
using Waker = std::function<void()>;

// Writes a message's wire form at the given address.
using Encoder = absl::FunctionRef<void(uint8_t*)>;

// A handler ends its exchange exactly once, by Answer, AnswerEncoded, Stream or Fail, at any time
// and from any thread. The request and the arena last until then, or until the last page.
class Exchange {
 public:
  virtual Arena& arena() = 0;

  // The caller's rights, which the route's rule has accepted for this request. The reference is
  // valid until the handler returns.
  virtual const Grant& grant() = 0;

  // Whether an earlier request of the same stream has still to be answered by its handler.
  virtual bool follows_unanswered() const = 0;

  // Stopped when the call ends for any reason, or the server is shutting down. A unary call's token
  // is never stopped unless its route has `may_take_long`. Callbacks run under none of the
  // transport's locks.
  virtual std::stop_token abandoned() const = 0;

  // Only a streaming call has a waker.
  virtual Waker waker() = 0;

  void Answer(const Message& response) {
    AnswerEncoded(response.ByteSizeLong(), [&](uint8_t* out) { WriteMeasured(response, out); });
  }

  // `encode` writes the response's `size` bytes, and returns before anything is sent.
  virtual void AnswerEncoded(size_t size, Encoder encode) = 0;

  // Answers with one message after another. A unary call cannot do that.
  virtual void Stream(Pages pages) = 0;

  // Ends the whole call, and not only this exchange.
  virtual void Fail(const absl::Status& error) = 0;

 protected:
  ~Exchange() = default;
};

inline absl::Status ShuttingDown() { return absl::UnavailableError("the server is shutting down"); }

}  // namespace coppice::server
