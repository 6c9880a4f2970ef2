// The events of one WatchResponse, encoded as they come and never built as messages, because each
// event may be sent to many watchers. All pages of a thread share one buffer, so a thread may work
// on only one at a time.
#pragma once

#include <cstdint>
#include <cstring>
#include <memory>
#include <string_view>

#include "coppice/v1/watch.pb.h"
#include "server/grpc/exchange.h"
#include "server/grpc/services/translate.h"
#include "server/grpc/services/wire.h"
#include "storage/base/limits.h"
#include "storage/commit/change_feed.h"

namespace coppice::server {

class EventPage {
 public:
  // Adds a change. Returns false if the page is full.
  bool AddChange(const Event& event) {
    // This comes first because the change before must say that its transaction goes on, even if
    // that is in the next page.
    if (last_more_flag_ != nullptr && event.revision == last_revision_) *last_more_flag_ = 1;
    if (is_full()) return false;

    // `more` is written although it is false, so that the next change can set it in place.
    Append(event, {.field = v1::Event::kMoreFieldNumber, .value = false});
    last_more_flag_ = end_ - 1;
    last_revision_ = event.revision;
    return true;
  }

  // Adds an entry of the keyspace's present contents. Returns false if the page is full.
  bool AddInitial(const Event& event) {
    if (is_full()) return false;

    Append(event, {.field = v1::Event::kInitialFieldNumber, .value = true});
    last_more_flag_ = nullptr;
    return true;
  }

  // Adds the bytes() of another page. Returns false if they would overfill a page that is not
  // empty. Only further encoded events may follow them.
  bool AddEncoded(std::string_view events) {
    if (!empty() && bytes().size() + events.size() > kPageBytes) return false;

    std::memcpy(end_, events.data(), events.size());
    end_ += events.size();
    return true;
  }

  bool empty() const { return end_ == begin_; }

  // The response's field `events`. It is valid until this thread makes another page.
  std::string_view bytes() const {
    return {reinterpret_cast<const char*>(begin_), reinterpret_cast<const char*>(end_)};
  }

 private:
  // The bool field with which an event ends. Its value is the event's last byte.
  struct Flag {
    int field;
    bool value;
  };

  // A page that is one byte short of full still takes the largest event.
  static constexpr size_t kBufferBytes =
      kPageBytes + kMaxKeyBytes + kMaxValueBytes + 2 * kResultOverheadBytes;

  static uint8_t* ThreadBuffer() {
    static thread_local const auto kBuffer =
        std::make_unique_for_overwrite<uint8_t[]>(kBufferBytes);
    return kBuffer.get();
  }

  // The API's types are storage's, in the same order, after the unspecified one.
  static int ToApiType(Event::Type type) {
    static_assert(v1::Event::TYPE_RESET == static_cast<int>(Event::Type::kReset) + 1);
    return static_cast<int>(type) + 1;
  }

  // An empty view may point to null, which WriteBytesField does not accept.
  static std::string_view NonNull(std::string_view bytes) { return bytes.empty() ? "" : bytes; }

  bool is_full() const { return bytes().size() >= kPageBytes; }

  void Append(const Event& event, Flag flag) {
    const bool expires = event.expires_at != kNever;
    if (expires) Fill(event.expires_at, expiry_);
    const size_t expiry_size = expires ? expiry_.ByteSizeLong() : 0;

    constexpr size_t kTypeAndFlagSize = 2 * wire::kSmallVarintFieldSize;
    size_t size = kTypeAndFlagSize + wire::DelimitedFieldSize(event.key.size()) +
                  wire::DelimitedFieldSize(event.value.size()) +
                  wire::VarintFieldSize(event.revision);
    if (expires) size += wire::DelimitedFieldSize(expiry_size);

    uint8_t* out = wire::BeginDelimitedField(v1::WatchResponse::kEventsFieldNumber, size, end_);
    out = wire::WriteVarintField(v1::Event::kTypeFieldNumber, ToApiType(event.type), out);
    out = wire::WriteBytesField(v1::Event::kKeyFieldNumber, NonNull(event.key), out);
    out = wire::WriteBytesField(v1::Event::kValueFieldNumber, NonNull(event.value), out);
    out = wire::WriteVarintField(v1::Event::kRevisionFieldNumber, event.revision, out);
    if (expires) {
      out = wire::BeginDelimitedField(v1::Event::kExpiresAtFieldNumber, expiry_size, out);
      out = expiry_.SerializeWithCachedSizesToArray(out);
    }
    end_ = wire::WriteVarintField(flag.field, flag.value ? 1 : 0, out);
  }

  uint8_t* const begin_ = ThreadBuffer();
  uint8_t* end_ = begin_;
  // If the last event is a change, these are where its `more` is, and its revision.
  uint8_t* last_more_flag_ = nullptr;
  Revision last_revision_ = 0;
  google::protobuf::Timestamp expiry_;  // A member, so that it is made once for all events.
};

}  // namespace coppice::server
