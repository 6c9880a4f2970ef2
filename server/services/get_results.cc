#include "server/services/get_results.h"

#include "coppice/v1/kv.pb.h"
#include "server/services/translate.h"
#include "server/services/wire.h"

namespace coppice::server {
namespace {

google::protobuf::Timestamp ExpiryOf(const Entry& entry) {
  google::protobuf::Timestamp expiry;
  Fill(entry.expires_at(), expiry);
  return expiry;
}

size_t EntrySize(const Entry& entry) {
  return NestedSize(entry.value().size()) + 1 + Wire::VarintSize64(entry.revision()) +
         (entry.expires_at() == kNever ? 0 : NestedSize(ExpiryOf(entry).ByteSizeLong()));
}

uint8_t* EncodeEntry(const Entry& entry, uint8_t* out) {
  out = WriteBytes(v1::Entry::kValueFieldNumber, entry.value(), out);
  out = WriteVarint(v1::Entry::kRevisionFieldNumber, entry.revision(), out);
  if (entry.expires_at() == kNever) return out;
  const google::protobuf::Timestamp expiry = ExpiryOf(entry);
  out = BeginNested(v1::Entry::kExpiresAtFieldNumber, expiry.ByteSizeLong(), out);
  return expiry.SerializeWithCachedSizesToArray(out);
}

}  // namespace

size_t GetResultsSize(std::span<const Entry* const> entries) {
  size_t size = 0;
  for (const Entry* entry : entries) {
    size += NestedSize(NestedSize(entry ? NestedSize(EntrySize(*entry)) : 0));
  }
  return size;
}

void EncodeGetResults(std::span<const Entry* const> entries, uint8_t* out) {
  for (const Entry* entry : entries) {
    const size_t entry_size = entry ? EntrySize(*entry) : 0;
    const size_t get_size = entry ? NestedSize(entry_size) : 0;
    out = BeginNested(v1::PipelineResponse::kResultsFieldNumber, NestedSize(get_size), out);
    out = BeginNested(v1::Result::kGetFieldNumber, get_size, out);
    if (entry == nullptr) continue;
    out = EncodeEntry(*entry, BeginNested(v1::GetResult::kEntryFieldNumber, entry_size, out));
  }
}

}  // namespace coppice::server
