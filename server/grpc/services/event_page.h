// The events of one WatchResponse, encoded as they come. Each event is sent to many watchers.
#pragma once

#include <cstdint>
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
  // False if the page is full.
  bool Add(const coppice::Event& event, bool initial) {
    using Message = v1::Event;
    static_assert(Message::TYPE_RESET == static_cast<int>(coppice::Event::Type::kReset) + 1);
    if (!initial && more_ != nullptr && event.revision == revision_) *more_ = 1;
    if (bytes().size() >= kPageBytes) return false;
    google::protobuf::Timestamp* expiry = event.expires_at == kNever ? nullptr : &expiry_;
    if (expiry != nullptr) Fill(event.expires_at, *expiry);
    const size_t size = 5 + NestedSize(event.key.size()) + NestedSize(event.value.size()) +
                        Wire::VarintSize64(event.revision) +
                        (expiry != nullptr ? NestedSize(expiry->ByteSizeLong()) : 0);
    uint8_t* out = BeginNested(v1::WatchResponse::kEventsFieldNumber, size, end_);
    out = WriteVarint(Message::kTypeFieldNumber, static_cast<int>(event.type) + 1, out);
    out = WriteBytes(Message::kKeyFieldNumber, event.key.empty() ? "" : event.key, out);
    out = WriteBytes(Message::kValueFieldNumber, event.value.empty() ? "" : event.value, out);
    out = WriteVarint(Message::kRevisionFieldNumber, event.revision, out);
    if (expiry != nullptr) {
      out = expiry->SerializeWithCachedSizesToArray(
          BeginNested(Message::kExpiresAtFieldNumber, expiry->GetCachedSize(), out));
    }
    // `more` is written as false, so that the next event can set it in place.
    end_ = WriteVarint(initial ? Message::kInitialFieldNumber : Message::kMoreFieldNumber, initial,
                       out);
    more_ = initial ? nullptr : end_ - 1;
    revision_ = event.revision;
    return true;
  }

  // Valid until this thread makes another page.
  std::string_view bytes() const {
    return {reinterpret_cast<const char*>(begin_), reinterpret_cast<const char*>(end_)};
  }

 private:
  static uint8_t* Buffer() {
    static thread_local const auto kBuffer = std::make_unique_for_overwrite<uint8_t[]>(
        kPageBytes + kMaxKeyBytes + kMaxValueBytes + 2 * kResultOverheadBytes);
    return kBuffer.get();
  }

  uint8_t* const begin_ = Buffer();
  uint8_t* end_ = begin_;
  uint8_t* more_ = nullptr;
  Revision revision_ = 0;
  google::protobuf::Timestamp expiry_;
};

}  // namespace coppice::server
